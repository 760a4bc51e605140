package store

import (
	"cmp"
	"context"
	_ "embed"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/pipeline"
)

var (
	//go:embed sql/write_posts.sql
	writePostsSQL string
	//go:embed sql/superseded.sql
	supersededSQL string
	//go:embed sql/write_dead_letter.sql
	writeDeadLetterSQL string
)

// KeepText says which results keep their post's text. Dead letters always keep theirs.
type KeepText string

// The values of KeepText.
const (
	KeepAll     KeepText = "all"
	KeepFlagged KeepText = "flagged"
	KeepNone    KeepText = "none"
)

// Sink is a pipeline.Sink. It is safe for concurrent use, also by many processes.
type Sink struct {
	pool   *pgxpool.Pool
	keep   KeepText
	models sync.Map // of model, those known to be in the database
}

type model struct {
	name     string
	revision int
}

// NewSink returns a sink that writes to a migrated database.
func NewSink(pool *pgxpool.Pool, keep KeepText) *Sink {
	return &Sink{pool: pool, keep: keep}
}

// Write stores the outcomes in one transaction, and marks those that lose to a newer version as
// Superseded. Writing an outcome again changes nothing.
func (s *Sink) Write(ctx context.Context, outcomes []*pipeline.Outcome) error {
	var batch pgx.Batch
	models := s.queueModels(&batch, outcomes)

	var posts, tombstones []*pipeline.Outcome
	for _, o := range outcomes {
		switch {
		// A record that could not be read says nothing about the post that it may name.
		case o.Message.ID == "" || o.Message.Problem != nil:
		case o.Status == pipeline.Deleted:
			tombstones = append(tombstones, o)
		default:
			posts = append(posts, o)
		}
	}
	// Tombstones go first and apart, so that one still erases the history when a new post follows it.
	doubtful := s.queuePosts(&batch, tombstones)
	if len(tombstones) > 0 {
		k := keysOf(tombstones)
		batch.Queue(`select modpipe.forget($1, $2)`, k.source, k.id)
	}
	doubtfulPosts := s.queuePosts(&batch, posts)
	queueDeadLetters(&batch, outcomes)

	if err := s.pool.SendBatch(ctx, &batch).Close(); err != nil {
		return fmt.Errorf("store results: %w", err)
	}
	for _, m := range models {
		s.models.Store(m, true)
	}
	if *doubtful || *doubtfulPosts || len(tombstones) > 0 {
		return s.markSuperseded(ctx, append(posts, tombstones...))
	}
	return nil
}

func (s *Sink) queueModels(batch *pgx.Batch, outcomes []*pipeline.Outcome) (added []model) {
	var last model
	for _, o := range outcomes {
		if o.Result == nil || last == (model{o.Result.Model, o.Result.Revision}) {
			continue
		}
		last = model{o.Result.Model, o.Result.Revision}
		if _, known := s.models.Load(last); !known && !slices.Contains(added, last) {
			added = append(added, last)
			batch.Queue(`insert into modpipe.model (name, revision) values ($1, $2) on conflict do nothing`, clean(last.name), last.revision)
		}
	}
	return added
}

// queuePosts upserts in key order, against deadlocks, and in as many statements as it takes for none
// to name a post twice. Once the batch has run, doubtful tells whether any outcome may have lost.
func (s *Sink) queuePosts(batch *pgx.Batch, outcomes []*pipeline.Outcome) (doubtful *bool) {
	slices.SortFunc(outcomes, func(a, b *pipeline.Outcome) int {
		x, y := a.Message, b.Message
		if c := cmp.Or(strings.Compare(x.ID, y.ID), strings.Compare(x.Source, y.Source)); c != 0 {
			return c
		}
		return cmp.Or(cmp.Compare(x.Version.Lane, y.Version.Lane), cmp.Compare(y.Version.Seq, x.Version.Seq))
	})
	doubtful = new(bool)
	var rounds [][]*pipeline.Outcome
	round := 0
	for i, o := range outcomes {
		if m, prev := o.Message, outcomes[max(i-1, 0)].Message; i == 0 || m.ID != prev.ID || m.Source != prev.Source {
			round = 0
		} else {
			*doubtful = true
			if m.Version.Lane == prev.Version.Lane && m.Version.Archive == prev.Version.Archive {
				continue // the one before has the higher Seq
			}
			round++
		}
		if round == len(rounds) {
			rounds = append(rounds, nil)
		}
		rounds[round] = append(rounds[round], o)
	}
	for _, round := range rounds {
		batch.Queue(writePostsSQL, postColumns(round, s.keep)...).Exec(func(tag pgconn.CommandTag) error {
			*doubtful = *doubtful || tag.RowsAffected() < int64(len(round))
			return nil
		})
	}
	return doubtful
}

// queueDeadLetters adds the new dead letters, and removes those whose record has now ended otherwise.
func queueDeadLetters(batch *pgx.Batch, outcomes []*pipeline.Outcome) {
	mended := make([]*pipeline.Outcome, 0, len(outcomes))
	for _, o := range outcomes {
		m, v := o.Message, o.Message.Version
		if o.Status != pipeline.Dead {
			mended = append(mended, o)
			continue
		}
		var text *string
		var images []string
		if o.Chunks > 0 || m.Problem == nil && m.ID != "" && len(m.Images) > 0 {
			text = new(clean(m.Text))
			for _, image := range m.Images {
				images = append(images, clean(image))
			}
		}
		batch.Queue(writeDeadLetterSQL, clean(m.Source), clean(m.ID), v.Archive, v.Lane, v.Seq, timestamp(v.Time), optionalTime(m.CreatedAt),
			clean(m.Position), clean(o.Problem.Reason), clean(o.Problem.Detail), m.Key, m.Payload, text, images, cleanJSON(m.Metadata))
	}
	k := keysOf(mended)
	batch.Queue(`delete from modpipe.dead_letter
		where (source, lane, seq) in (select * from unnest($1::text[], $2::bigint[], $3::bigint[]))`, k.source, k.lane, k.seq)
}

func (s *Sink) markSuperseded(ctx context.Context, outcomes []*pipeline.Outcome) error {
	k := keysOf(outcomes)
	rows, _ := s.pool.Query(ctx, supersededSQL, k.source, k.id, k.lane, k.seq)
	var i int
	_, err := pgx.ForEachRow(rows, []any{&i}, func() error {
		outcomes[i].Superseded = true
		return nil
	})
	if err != nil {
		return fmt.Errorf("compare versions: %w", err)
	}
	return nil
}
