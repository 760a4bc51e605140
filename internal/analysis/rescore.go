package analysis

import (
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/modpipe/modpipe/pipeline"
)

// RescorePlan says which posts to score again.
type RescorePlan struct {
	// Scope selects among the posts' current results.
	Scope Scope
	// Model and Revision are those that answer now. Posts whose current result is theirs are done, which makes a rescore resumable.
	Model    string
	Revision int
	// Sample, if above 0, takes that many posts at random, the same ones each time. Labelled takes the labelled ones. Both take both.
	Sample   int
	Labelled bool
}

// Rescore is a pipeline.Source over stored posts.
type Rescore struct {
	// Pending counts the posts to score, and Done those that have been. NoText counts the ones that cannot be: their text
	// was not stored, or they have images, which never are.
	Pending, Done, NoText int64

	db         *DB
	where      string
	args       Args
	source, id string
}

// Rescore counts the work and returns its source.
func (db *DB) Rescore(ctx context.Context, plan RescorePlan) (*Rescore, error) {
	c, err := db.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	if _, err := c.Check(plan.Scope); err != nil {
		return nil, err
	}
	r := &Rescore{db: db}
	r.where = "r.is_current and " + plan.Scope.Where(&r.args)
	const whole = "r.text is not null and r.images = 0"
	var chosen []string
	if plan.Sample > 0 {
		last := int64(math.MaxInt64)
		err := db.scan(ctx, fmt.Sprintf("select %s from modpipe.stored_result r where %s and %s order by 1 offset %d limit 1", shuffled("r"), r.where, whole, plan.Sample-1),
			r.args, []any{&last}, func() error { return nil })
		if err != nil {
			return nil, fmt.Errorf("draw the sample: %w", err)
		}
		chosen = append(chosen, shuffled("r")+" <= "+r.args.Add(last))
	}
	if plan.Labelled {
		chosen = append(chosen, "(r.source, r.id) in (select source, id from modpipe.label)")
	}
	if len(chosen) > 0 {
		r.where += " and (" + strings.Join(chosen, " or ") + ")"
	}
	done := "(r.model, r.revision) = (" + r.args.Add(plan.Model) + ", " + r.args.Add(plan.Revision) + ")"
	err = db.scan(ctx, fmt.Sprintf(`select count(*) filter (where not %[1]s and %[2]s), count(*) filter (where %[1]s), count(*) filter (where not %[1]s and not (%[2]s))
		from modpipe.stored_result r where %[3]s`, done, whole, r.where), r.args, []any{&r.Pending, &r.Done, &r.NoText}, func() error { return nil })
	if err != nil {
		return nil, fmt.Errorf("count the posts: %w", err)
	}
	r.where += " and not " + done + " and " + whole
	return r, nil
}

// Read returns the next page. Each post keeps its version, so a rescore never overwrites an edit that came meanwhile.
func (r *Rescore) Read(ctx context.Context) ([]*pipeline.Message, error) {
	type row struct {
		pipeline.Message
		createdAt *time.Time
	}
	args := slices.Clone(r.args)
	// The page ends early once it holds 4 MB of text.
	page, err := collect(ctx, r.db, `
		select source, id, text, metadata, created_at, archive, lane, seq, version_at from (
			select *, sum(octet_length(text)) over (order by source, id) - octet_length(text) as before from (
				select * from modpipe.stored_result r where `+r.where+` and (r.source, r.id) > (`+args.Add(r.source)+", "+args.Add(r.id)+`)
				order by r.source, r.id limit 1000) r) r
		where before < 4000000 order by source, id`, args, func(m *row) []any {
		return []any{&m.Source, &m.ID, &m.Text, &m.Metadata, &m.createdAt, &m.Version.Archive, &m.Version.Lane, &m.Version.Seq, &m.Version.Time}
	})
	if err != nil {
		return nil, fmt.Errorf("read the stored posts: %w", err)
	}
	if len(page) == 0 {
		return nil, io.EOF
	}
	messages := make([]*pipeline.Message, len(page))
	for i := range page {
		m := &page[i].Message
		if m.Position = "rescore"; page[i].createdAt != nil {
			m.CreatedAt = *page[i].createdAt
		}
		messages[i], r.source, r.id = m, m.Source, m.ID
	}
	return messages, nil
}
