package db

import (
	"context"
	_ "embed"
	"io"
	"math"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

var (
	//go:embed sql/rescore_count.sql
	rescoreCountSQL string
	//go:embed sql/rescore_page.sql
	rescorePageSQL string
	//go:embed sql/rescore_record.sql
	rescoreRecordSQL string
)

// RescorePlan says which posts to score again.
type RescorePlan struct {
	// Scope selects among the posts' current results.
	Scope Scope
	// Model and Revision are those that answer now. A post whose current result is theirs is done,
	// which lets an interrupted rescore continue.
	Model    string
	Revision int
	// Sample, if above 0, takes that many posts at random, and the same ones each time.
	Sample int
	// Labelled takes the labelled posts, beside any Sample.
	Labelled bool
	// Incomplete takes the incomplete posts instead, whichever model scored them.
	Incomplete bool
}

// Rescore is a pipeline.Source over stored posts.
type Rescore struct {
	// Pending counts the posts to score, and Done those that have been. NoText counts the ones that cannot be:
	// their text was not stored, or they have images, whose URLs only an incomplete post keeps, or partial records.
	Pending, Done, NoText int64

	pool *pgxpool.Pool
	plan RescorePlan
	// startedAt identifies the rescore's record.
	startedAt time.Time
	// lastPlace is where the sample ends in the shuffled order.
	lastPlace int64
	// source and id name the last post that was read.
	source, id string
}

// OpenRescore records how the posts are chosen, counts the work and returns its source.
func OpenRescore(ctx context.Context, pool *pgxpool.Pool, plan RescorePlan) (*Rescore, error) {
	if _, _, err := CheckScope(ctx, pool, plan.Scope); err != nil {
		return nil, err
	}
	r := &Rescore{pool: pool, plan: plan, lastPlace: math.MaxInt64}
	// Reports take a recorded rescore for a random or a whole one, and the incomplete posts are neither.
	if !plan.Incomplete {
		err := pool.QueryRow(ctx, rescoreRecordSQL, plan.Model, plan.Revision,
			plan.Scope.Sources, plan.Scope.Since, plan.Scope.Until, plan.Sample, plan.Labelled).Scan(&r.startedAt)
		if err != nil {
			return nil, failed("record the rescore", err)
		}
	}
	if plan.Sample > 0 {
		q := r.prepare(`select {shuffled} from modpipe.stored_result r
			where r.is_current and {scope} and {whole} order by 1 offset @sample - 1 limit 1`)
		if err := scanRow(ctx, pool, "draw the sample", q, &r.lastPlace); err != nil {
			return nil, err
		}
	}
	return r, scanRow(ctx, pool, "count the posts", r.prepare(rescoreCountSQL), &r.Pending, &r.Done, &r.NoText)
}

// Finish records how far the rescore has come, which spares reports a scan.
func (r *Rescore) Finish(ctx context.Context) error {
	p := r.plan
	if p.Incomplete {
		return nil
	}
	var state RescoreState
	scope := Scope{Sources: p.Scope.Sources, Model: p.Model, Revision: p.Revision}
	scope.Since, scope.Until = p.Scope.Since, p.Scope.Until
	if err := state.countWaiting(ctx, r.pool, scope, Exact); err != nil {
		return err
	}
	const record = `update modpipe.rescore set reached = $1 where (model, revision, started_at) = ($2, $3, $4)`
	_, err := r.pool.Exec(ctx, record, state.End, p.Model, p.Revision, r.startedAt)
	return failed("record the rescore", err)
}

func (r *Rescore) prepare(template string) *statement {
	q := prepare(template, pgx.NamedArgs{
		"model": r.plan.Model, "revision": r.plan.Revision, "sample": r.plan.Sample,
		"last_place": r.lastPlace, "source": r.source, "id": r.id,
	})
	if r.plan.Incomplete {
		q.fill("chosen", "r.is_current and {scope} and r.problem is not null")
		q.fill("done", "false")
		return q.fill("whole", "(r.image_urls is not null and (r.text is not null or r.chunks = 0))").in(r.plan.Scope)
	}
	chosen := "{shuffled} <= @last_place"
	if labelled := "(r.source, r.id) in (select source, id from modpipe.label)"; r.plan.Labelled && r.plan.Sample > 0 {
		chosen += " or " + labelled
	} else if r.plan.Labelled {
		chosen = labelled
	}
	q.fill("chosen", "r.is_current and {scope} and ("+chosen+")")
	q.fill("done", "(r.model, r.revision) = (@model, @revision)")
	return q.fill("whole", "(r.text is not null and r.images = 0 and r.problem is null)").in(r.plan.Scope)
}

// Read returns the next page. Each post keeps its version, so a rescore never overwrites an edit that came meanwhile.
func (r *Rescore) Read(ctx context.Context) ([]*pipeline.Message, error) {
	var messages []*pipeline.Message
	var m pipeline.Message
	var createdAt *time.Time
	v := &m.Version
	var textHash int64
	targets := []any{
		&m.Source, &m.ID, &m.Text, &m.Images, &textHash, &m.Metadata, &createdAt, &v.Archive, &v.Lane, &v.Seq, &v.Time,
	}
	err := scan(ctx, r.pool, "read the stored posts", r.prepare(rescorePageSQL), eachRow(targets, func() error {
		message := m
		m.Images = nil // The next row must not be decoded into this one's list.
		if r.plan.Incomplete && store.TextHash(message.Text, message.Images) != textHash {
			r.NoText++ // An earlier release has stored an edit, and left the URLs from before it.
			return nil
		}
		message.Position = "rescore"
		if createdAt != nil {
			message.CreatedAt = *createdAt
		}
		messages = append(messages, &message)
		return nil
	}))
	if err != nil {
		return nil, err
	}
	if m.ID == "" {
		return nil, io.EOF
	}
	r.source, r.id = m.Source, m.ID
	return messages, nil
}
