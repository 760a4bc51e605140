package db

import (
	"context"
	_ "embed"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	//go:embed sql/draws_read.sql
	drawsReadSQL string
	//go:embed sql/labels_read.sql
	labelsReadSQL string
	//go:embed sql/labels_count.sql
	labelsCountSQL string
	//go:embed sql/audit_read.sql
	auditReadSQL string
)

// Draw is a sample that was drawn from the Posts results that a Scope had at the time.
type Draw struct {
	ID      int
	DrawnAt time.Time
	Scope   Scope
	Posts   int64
	// PolicyVersion is 0 unless the sample is an audit.
	PolicyVersion int
	Response
}

// Response counts the labels that a sample asks for.
type Response struct {
	// Answers holds the times, in order, of the labels that came in answer to the sample.
	Answers []time.Time
	// Later and Earlier came in another way, after or before it was drawn.
	Later, Earlier int
	// Missing are not there, or are tied, or are of another text.
	Missing int
}

// Labelled counts the labels that are there.
func (r Response) Labelled() int { return len(r.Answers) + r.Later + r.Earlier }

// ReadSamples returns the samples of a category, the newest first.
func ReadSamples(ctx context.Context, pool *pgxpool.Pool, category string) ([]Draw, error) {
	return readDraws(ctx, pool, pgx.NamedArgs{"category": category, "policy": ""})
}

// ReadAudits returns the audits of all versions of a policy, the newest first.
func ReadAudits(ctx context.Context, pool *pgxpool.Pool, name string) ([]Draw, error) {
	return readDraws(ctx, pool, pgx.NamedArgs{"category": "", "policy": name})
}

func readDraws(ctx context.Context, pool *pgxpool.Pool, args pgx.NamedArgs) (draws []Draw, err error) {
	err = scan(ctx, pool, "read the samples", prepare(drawsReadSQL, args), func(rows pgx.Rows) (err error) {
		draws, err = pgx.CollectRows(rows, func(row pgx.CollectableRow) (d Draw, err error) {
			var since, until *time.Time
			s := &d.Scope
			err = row.Scan(&d.ID, &d.DrawnAt, &s.Sources, &s.Model, &s.Revision, &since, &until, &s.Part.FirstScored,
				&d.Posts, &d.PolicyVersion, &d.Answers, &d.Later, &d.Earlier, &d.Missing)
			if since != nil {
				s.Since = since.UTC()
			}
			if until != nil {
				s.Until = until.UTC()
			}
			return d, err
		})
		return err
	})
	return draws, err
}

// Design is a subject with the samples of its category. Edges lie between the samples' strata.
type Design struct {
	Subject Subject
	Draws   []Draw
	Edges   []float64
}

// Outside is the stratum of a post that a sample was not drawn from.
const Outside = -1

// LabelledPost is a label with the subject's result for its post, and with how the post was chosen.
type LabelledPost struct {
	Positive bool
	Score    float64
	// Flag is the model's own, or nil.
	Flag *bool
	// Outdated is set if the post has been edited since it was judged.
	Outdated bool
	// Strata holds the post's stratum in each of the design's Draws.
	Strata []int
	// DrawnBy holds the IDs of the samples that drew the post, and Answers those in answer to which it was labelled.
	DrawnBy, Answers []int
	// DrawnBlind is set if a sample drew the post before anyone had chosen to label it.
	DrawnBlind bool
	// JudgedAt is when the post was first judged.
	JudgedAt time.Time
	// Lot is a fixed random number from 0 to 1.
	Lot float64
}

// ReadLabelled returns the labelled posts of a design's subject.
func ReadLabelled(ctx context.Context, pool *pgxpool.Pool, d Design) ([]LabelledPost, error) {
	q := prepare(labelsReadSQL, nil)
	strata := arrayOf(d.Draws, func(draw Draw) string {
		return fmt.Sprintf("coalesce((select max(%s) from modpipe.stored_result r "+
			"where r.source = l.source and r.id = l.id), %d)", q.stratum(draw, d.Subject.Category, d.Edges), Outside)
	})
	q.fill("strata", strings.Join(strata, ", "))
	return collect[LabelledPost](ctx, pool, "read the labels", q.about(d.Subject))
}

// CountLabels counts the labels of the subject's category and sources, and the posts on which reviewers are tied.
func CountLabels(ctx context.Context, pool *pgxpool.Pool, subject Subject) (labels, tied int, err error) {
	err = pool.QueryRow(ctx, labelsCountSQL, subject.Category, subject.Sources).Scan(&labels, &tied)
	return labels, tied, failed("count the labels", err)
}

// AuditedPost is a post of an audit. Caught and Labels have an element for each of its Categories.
type AuditedPost struct {
	Stratum    int
	Weight     float64
	Categories []string
	Caught     []bool
	// A label is nil if it is missing or tied, or is of another text than the one that was drawn.
	Labels []*bool
	// Answered, JudgedAt and Lot are as in LabelledPost.
	Answered bool
	JudgedAt time.Time
	Lot      float64
	// Group is the value of the kept field that was asked for, or nil.
	Group *string
}

// ReadAudit returns the posts of an audit. field is a key of the metadata, or a dotted path into it, or "".
func ReadAudit(ctx context.Context, pool *pgxpool.Pool, audit Draw, field string) ([]AuditedPost, error) {
	field = storable(field)
	q := prepare(auditReadSQL, pgx.NamedArgs{"draw": audit.ID, "field": field, "path": strings.Split(field, ".")})
	return collect[AuditedPost](ctx, pool, "read the audit", q)
}
