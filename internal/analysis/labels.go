package analysis

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/jackc/pgx/v5"
)

// sameText is the condition under which the label or sample x belongs to the result r.
func sameText(x string) string { return "coalesce(" + x + ".text_hash = r.text_hash, true)" }

// labelSet is a subject's labelled posts.
type labelSet struct {
	curve curve
	// withFlag holds the examples that have the model's own flag, and flagged those for which it is set.
	withFlag, flagged tally
	weighted          bool
	warnings          []string
}

// labelled weighs the labels. One that was not drawn, or not yet, stands for itself. The drawn ones of a stratum share the
// rest of its posts, so neither an unfinished sample nor labels beside it bias the estimates.
func (db *DB) labelled(ctx context.Context, subject Subject) (*labelSet, error) {
	var args Args
	score, where := subject.sql(&args)
	category := args.Add(subject.Category)
	var examples []example
	var e example
	var current bool
	l, outdated := &labelSet{warnings: []string{}}, 0
	err := db.scan(ctx, fmt.Sprintf(`
		with beside as materialized (
			select drawn_at, width_bucket(%[2]s, %[6]s::float8[]) as stratum, count(*) as labels
			from (select distinct drawn_at, source, category, model, revision from modpipe.sample where category = %[1]s) draws
			join modpipe.label l using (source, category) %[7]s
			where r.scored_at <= drawn_at and not exists (select from modpipe.sample s where (s.source, s.id, s.category) = (l.source, l.id, l.category) and not s.prior)
			group by 1, 2),
		weights as materialized (
			select drawn_at, stratum, greatest((round(sum(weight)) - coalesce(max(beside.labels), 0)) / nullif(count(label) filter (where not prior), 0), 1) as weight
			from modpipe.sample left join modpipe.label using (source, id, category) left join beside using (drawn_at, stratum)
			where category = %[1]s group by 1, 2)
		select %[2]s, l.label, case when s.prior then 1 else coalesce(w.weight, 1) end, %[3]s, %[4]s
		from modpipe.label l left join modpipe.sample s using (source, id, category) left join weights w using (drawn_at, stratum) %[5]s
		where l.category = %[1]s`, category, score, flagOf("r", subject.Category, &args), sameText("l"), lookUp("r", "l", where), args.Add(strata),
		lookUp("r", "l", "r.model = draws.model and r.revision = draws.revision")),
		args, []any{&e.score, &e.positive, &e.weight, &e.flag, &current}, func() error {
			if !current {
				outdated++
				return nil
			}
			examples, l.weighted = append(examples, e), l.weighted || e.weight != 1
			if e.flag != nil {
				if l.withFlag.add(e); *e.flag {
					l.flagged.add(e)
				}
			}
			return nil
		})
	if err != nil {
		return nil, fmt.Errorf("read the labels: %w", err)
	}
	l.curve = newCurve(examples)

	var stored, bare int
	err = db.pool.QueryRow(ctx, `
		select (select count(*) from modpipe.label where category = $1 and (coalesce(cardinality($2::text[]), 0) = 0 or source = any($2))),
			(select count(*) from (
				select from modpipe.sample s left join modpipe.label l using (source, id, category)
				where category = $1 and not prior and (coalesce(cardinality($2::text[]), 0) = 0 or source = any($2))
				group by drawn_at, stratum having count(label) = 0) strata)`, subject.Category, subject.Sources).Scan(&stored, &bare)
	if err != nil {
		return nil, fmt.Errorf("count the labels: %w", err)
	}
	warn := func(n int, format string) {
		if n > 0 {
			l.warnings = append(l.warnings, fmt.Sprintf(format, n))
		}
	}
	warn(outdated, "labels left out because their posts have been edited since: %d")
	if subject.Since.IsZero() && subject.Until.IsZero() {
		warn(stored-outdated-len(examples), "labels left out because this model and revision have not scored their posts: %d. "+
			"Run modpipe rescore --labelled, or pass --model and --revision")
	}
	if len(examples) > 0 {
		warn(bare, "score ranges of the sample without a label yet, whose posts the estimates leave out: %d")
	}
	return l, nil
}

// lowest returns the lowest labelled score, or nil.
func (l *labelSet) lowest() *float64 {
	if len(l.curve) == 0 {
		return nil
	}
	return &l.curve[len(l.curve)-1].threshold
}

// coverage warns if so many posts score below every label that no random choice of labels would leave them out.
func (l *labelSet) coverage(posts, below int64) []string {
	all := l.curve.all()
	if share := float64(below) / float64(max(posts, 1)); share < 0.2 || math.Pow(1-share, float64(all.positive.n+all.negative.n)) > 0.01 {
		return nil
	}
	return []string{fmt.Sprintf("the labels cover only high scores: %d of %d posts score below all of them, so recall is overstated. "+
		"Draw a sample with modpipe labels sample", below, posts)}
}

// Label is a judgement of one post in one category.
type Label struct {
	Source   string `json:"source"`
	ID       string `json:"id"`
	Category string `json:"category"`
	// Label is nil to remove the judgement.
	Label *bool `json:"label"`
	// TextHash is that of the text that was judged. If nil, it is the text as it was sampled, or else as it is now.
	TextHash *int64 `json:"text_hash,string,omitempty"`
}

// SaveLabels stores labels, of which the last for a post and category counts, and returns those whose post is unknown.
func (db *DB) SaveLabels(ctx context.Context, labels []Label) (unknown []Label, err error) {
	var sources, ids, categories []string
	var values []*bool
	var hashes []*int64
	for _, l := range labels {
		sources, ids, categories = append(sources, storable(l.Source)), append(ids, storable(l.ID)), append(categories, l.Category)
		values, hashes = append(values, l.Label), append(hashes, l.TextHash)
	}
	rows, _ := db.pool.Query(ctx, `
		with given as (
			select distinct on (source, id, category) g.*, p.id is not null as known, coalesce(g.hash, s.text_hash, p.text_hash) as text_hash
			from unnest($1::text[], $2::text[], $3::text[], $4::boolean[], $5::bigint[]) with ordinality as g (source, id, category, label, hash, n)
			left join (select * from modpipe.post where model is not null) p using (source, id)
			left join modpipe.sample s using (source, id, category)
			order by source, id, category, n desc),
		removed as (delete from modpipe.label where (source, id, category) in (select source, id, category from given where label is null)),
		saved as (
			insert into modpipe.label (source, id, category, label, text_hash)
			select source, id, category, label, text_hash from given where known and label is not null
			on conflict (source, id, category) do update set label = excluded.label, text_hash = excluded.text_hash, labelled_at = now())
		select n from given where not known order by n`, sources, ids, categories, values, hashes)
	var n int
	if _, err := pgx.ForEachRow(rows, []any{&n}, func() error { unknown = append(unknown, labels[n-1]); return nil }); err != nil {
		return nil, fmt.Errorf("store the labels: %w", err)
	}
	return unknown, nil
}

// storable replaces what Postgres refuses in text.
func storable(s string) string {
	return strings.ReplaceAll(strings.ToValidUTF8(s, "\ufffd"), "\x00", `\x00`)
}
