package store

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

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
)

const (
	uniqueViolation = "23505"
	// maxUpsertRows bounds the memory that one statement takes.
	maxUpsertRows = 1000
	foldSeconds   = 10
)

// KeepText says which results keep their post's text. Dead letters always keep theirs.
type KeepText string

// The values of KeepText.
const (
	KeepAll     KeepText = "all"
	KeepFlagged KeepText = "flagged"
	KeepNone    KeepText = "none"
)

func (k KeepText) keeps(r *pipeline.Result) bool {
	return k == KeepAll || k == KeepFlagged && r.Flagged
}

// Sink is a pipeline.Sink. It is safe for concurrent use, also by many processes.
type Sink struct {
	pool   *pgxpool.Pool
	keep   KeepText
	models sync.Map // Its keys are the models that are known to be in the database.
	// folded is when the summaries were last folded, in Unix seconds.
	folded atomic.Int64
}

type model struct {
	name     string
	revision int
}

// NewSink returns a sink that writes to a migrated database.
func NewSink(pool *pgxpool.Pool, keep KeepText) *Sink {
	s := &Sink{pool: pool, keep: keep}
	s.folded.Store(time.Now().Unix())
	return s
}

// Write stores the outcomes in one transaction, and marks those that lose to a newer version as
// Superseded. Writing an outcome again changes nothing.
func (s *Sink) Write(ctx context.Context, outcomes []*pipeline.Outcome) error {
	// Sorting puts a post's versions side by side, and keeps concurrent writers from deadlocking.
	outcomes = slices.Clone(outcomes)
	slices.SortFunc(outcomes, func(a, b *pipeline.Outcome) int {
		x, y := a.Message, b.Message
		if c := strings.Compare(x.ID, y.ID); c != 0 {
			return c
		}
		return cmp.Or(strings.Compare(x.Source, y.Source), cmp.Compare(x.Version.Lane, y.Version.Lane),
			cmp.Compare(y.Version.Seq, x.Version.Seq))
	})
	err := s.registerModels(ctx, outcomes)
	ended := endings{}
	write := func(tx pgx.Tx) error {
		clear(ended)
		return s.write(ctx, tx, outcomes, ended)
	}
	if err == nil {
		err = pgx.BeginFunc(ctx, s.pool, write)
	}
	// A writer that takes no lock, such as erase, can get ahead of a COPY. The next look-up then finds its post.
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code == uniqueViolation {
		err = pgx.BeginFunc(ctx, s.pool, write)
	}
	if err != nil {
		return fmt.Errorf("store results: %w", err)
	}
	ended.apply()
	s.fold(ctx)
	return nil
}

// fold sums up, now and then, the changes that writes append to the summaries.
func (s *Sink) fold(ctx context.Context) {
	last, now := s.folded.Load(), time.Now().Unix()
	if now-last >= foldSeconds && s.folded.CompareAndSwap(last, now) {
		_, _ = s.pool.Exec(ctx, `select modpipe.fold_summaries(false)`) // They are right unfolded too.
	}
}

func (s *Sink) registerModels(ctx context.Context, outcomes []*pipeline.Outcome) error {
	const insert = `insert into modpipe.model (name, revision) values ($1, $2) on conflict do nothing`
	for _, o := range outcomes {
		if o.Result == nil {
			continue
		}
		m := model{name: o.Result.Model, revision: o.Result.Revision}
		if _, known := s.models.Load(m); known {
			continue
		}
		if _, err := s.pool.Exec(ctx, insert, clean(m.name), m.revision); err != nil {
			return err
		}
		s.models.Store(m, true)
	}
	return nil
}

func (s *Sink) write(ctx context.Context, tx pgx.Tx, outcomes []*pipeline.Outcome, ended endings) error {
	var posts, tombstones, parts []*pipeline.Outcome
	for _, o := range outcomes {
		switch {
		// A record that could not be read says nothing about the post that it may name.
		case o.Message.ID == "" || o.Message.Problem != nil:
		case o.Status == pipeline.Deleted:
			tombstones = append(tombstones, o)
		case o.Message.Partial && o.Status == pipeline.Blank:
		case o.Message.Partial:
			parts = append(parts, o)
		default:
			posts = append(posts, o)
		}
	}
	mayCopy, err := lockSources(ctx, tx, slices.Concat(posts, tombstones, parts))
	if err != nil {
		return err
	}
	// Tombstones go first and apart, so that one still erases the history when a new post follows it.
	if len(tombstones) > 0 {
		if _, err := s.upsert(ctx, tx, splitIntoRounds(tombstones)); err != nil {
			return err
		}
		k := keysOf(tombstones)
		if _, err := tx.Exec(ctx, `select modpipe.forget($1, $2)`, k.source, k.id); err != nil {
			return err
		}
	}
	rounds := splitIntoRounds(posts)
	var changed int64
	mayCopy = mayCopy && len(rounds) == 1 && len(tombstones) == 0
	if mayCopy {
		changed, err = s.copyPosts(ctx, tx, rounds[0])
	} else {
		changed, err = s.upsert(ctx, tx, rounds)
	}
	allWon := changed == int64(len(posts)) && len(rounds) <= 1 && len(tombstones) == 0
	if err == nil && !allWon {
		err = markSuperseded(ctx, tx, append(posts, tombstones...))
	}
	if err == nil && !mayCopy && len(posts) > 0 {
		err = s.restoreAmendments(ctx, tx, posts, ended)
	}
	if err == nil {
		err = s.writeParts(ctx, tx, parts, ended)
	}
	if err == nil {
		err = writeDeadLetters(ctx, tx, outcomes, ended)
	}
	return err
}

// upsert returns how many rows it made or changed.
func (s *Sink) upsert(ctx context.Context, tx pgx.Tx, rounds [][]*pipeline.Outcome) (changed int64, err error) {
	for _, round := range rounds {
		for part := range slices.Chunk(round, maxUpsertRows) {
			// pgx needs the server's description of the arrays, whatever the mode of the caller's pool.
			tag, err := tx.Exec(ctx, writePostsSQL, pgx.QueryExecModeDescribeExec, postArrays(part, s.keep))
			if err != nil {
				return 0, err
			}
			changed += tag.RowsAffected()
		}
	}
	return changed, nil
}

// splitIntoRounds divides sorted outcomes so that no round names a post twice, which Postgres would refuse.
func splitIntoRounds(outcomes []*pipeline.Outcome) (rounds [][]*pipeline.Outcome) {
	round := 0
	for i, o := range outcomes {
		m := o.Message
		prev := outcomes[max(i-1, 0)].Message
		switch {
		case i == 0 || m.ID != prev.ID || m.Source != prev.Source:
			round = 0
		case m.Version.Lane == prev.Version.Lane && m.Version.Archive == prev.Version.Archive:
			continue // The one before has the higher Seq.
		default:
			round++
		}
		if round == len(rounds) {
			rounds = append(rounds, nil)
		}
		rounds[round] = append(rounds[round], o)
	}
	return rounds
}

// keys holds the arrays that name some outcomes' posts and versions.
type keys struct {
	source, id []string
	lane, seq  []int64
}

func keysOf(outcomes []*pipeline.Outcome) (k keys) {
	for _, o := range outcomes {
		m := o.Message
		k.source = append(k.source, clean(m.Source))
		k.id = append(k.id, m.ID)
		k.lane = append(k.lane, m.Version.Lane)
		k.seq = append(k.seq, m.Version.Seq)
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
