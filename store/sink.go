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
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/pipeline"
)

var (
	//go:embed sql/write_posts.sql
	writePostsSQL string
	//go:embed sql/copy_posts.sql
	copyPostsSQL string
	//go:embed sql/superseded.sql
	supersededSQL string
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
	copier copier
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
	// Key order also keeps concurrent writers from deadlocking.
	outcomes = slices.Clone(outcomes)
	slices.SortFunc(outcomes, func(a, b *pipeline.Outcome) int {
		x, y := a.Message, b.Message
		if c := strings.Compare(x.ID, y.ID); c != 0 {
			return c
		}
		return cmp.Or(strings.Compare(x.Source, y.Source), cmp.Compare(x.Version.Lane, y.Version.Lane), cmp.Compare(y.Version.Seq, x.Version.Seq))
	})
	err := s.registerModels(ctx, outcomes)
	if err == nil {
		err = s.copier.commit(ctx, s.pool, len(outcomes), func(tx pgx.Tx, useCopy bool) error { return s.write(ctx, tx, outcomes, useCopy) })
	}
	if err != nil {
		return fmt.Errorf("store results: %w", err)
	}
	return nil
}

func (s *Sink) registerModels(ctx context.Context, outcomes []*pipeline.Outcome) error {
	var last model
	for _, o := range outcomes {
		if o.Result == nil || last == (model{o.Result.Model, o.Result.Revision}) {
			continue
		}
		last = model{o.Result.Model, o.Result.Revision}
		if _, known := s.models.Load(last); !known {
			if _, err := s.pool.Exec(ctx, `insert into modpipe.model (name, revision) values ($1, $2) on conflict do nothing`, clean(last.name), last.revision); err != nil {
				return err
			}
			s.models.Store(last, true)
		}
	}
	return nil
}

func (s *Sink) write(ctx context.Context, tx pgx.Tx, outcomes []*pipeline.Outcome, useCopy bool) error {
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
	if len(tombstones) > 0 {
		if _, err := s.upsert(ctx, tx, tombstones, false); err != nil {
			return err
		}
		k := keysOf(tombstones)
		if _, err := tx.Exec(ctx, `select modpipe.forget($1, $2)`, k.source, k.id); err != nil {
			return err
		}
	}
	allWon, err := s.upsert(ctx, tx, posts, useCopy)
	if err == nil {
		err = writeDeadLetters(ctx, tx, outcomes)
	}
	if err == nil && (!allWon || len(tombstones) > 0) {
		err = markSuperseded(ctx, tx, append(posts, tombstones...))
	}
	return err
}

// upsert takes sorted outcomes, and uses as many statements as it takes for none to name a post twice.
// It reports whether each outcome made or changed a row that no other then changed. With useCopy
// it fails if one of the posts is stored already.
func (s *Sink) upsert(ctx context.Context, tx pgx.Tx, outcomes []*pipeline.Outcome, useCopy bool) (allWon bool, err error) {
	var rounds [][]*pipeline.Outcome
	round := 0
	for i, o := range outcomes {
		switch m, prev := o.Message, outcomes[max(i-1, 0)].Message; {
		case i == 0 || m.ID != prev.ID || m.Source != prev.Source:
			round = 0
		case m.Version.Lane == prev.Version.Lane && m.Version.Archive == prev.Version.Archive:
			continue // the one before has the higher Seq
		default:
			round++
		}
		if round == len(rounds) {
			rounds = append(rounds, nil)
		}
		rounds[round] = append(rounds[round], o)
	}
	allWon = true
	for n, round := range rounds {
		send, sql := execArrays, writePostsSQL
		if useCopy && n == 0 {
			send, sql = copyIn, copyPostsSQL
		}
		changed, err := send(ctx, tx.Conn().PgConn(), sql, len(round), func(e *encoder, i int) { encodePost(e, round[i], s.keep) })
		if allWon = allWon && changed == int64(len(outcomes)); err != nil {
			return false, err
		}
	}
	return allWon, nil
}

// keys holds the arrays that name some outcomes' posts and versions.
type keys struct {
	source, id []string
	lane, seq  []int64
}

func keysOf(outcomes []*pipeline.Outcome) (k keys) {
	for _, o := range outcomes {
		m := o.Message
		k = keys{append(k.source, clean(m.Source)), append(k.id, m.ID), append(k.lane, m.Version.Lane), append(k.seq, m.Version.Seq)}
	}
	return k
}

func markSuperseded(ctx context.Context, tx pgx.Tx, outcomes []*pipeline.Outcome) error {
	k := keysOf(outcomes)
	rows, _ := tx.Query(ctx, supersededSQL, k.source, k.id, k.lane, k.seq)
	var i int
	_, err := pgx.ForEachRow(rows, []any{&i}, func() error {
		outcomes[i].Superseded = true
		return nil
	})
	return err
}
