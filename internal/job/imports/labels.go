package imports

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job/export"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/store"
)

// DefaultLabelField is the usual LabelField. Only with it may a file have one column a category instead.
const DefaultLabelField = "label"

// labelsAtOnce is large because db.SaveLabels tells from a whole batch whether its labels answer a sample.
const labelsAtOnce = 200_000

// LabelOptions says how to read a file of labels.
type LabelOptions struct {
	File archive.Options
	// Where holds the conditions that a row must meet.
	Where []string
	// Source, Category and Reviewer, if set, replace the columns of those names. Without either, the source is the
	// file's name. Of a file with one column a category, Category picks one.
	Source, Category, Reviewer string
	IDField, LabelField        string
}

// LabelReport also says what a file did to the stored labels. Imported and Unknown count labels, not rows.
type LabelReport struct {
	Report
	// Changed, Tied and Outvoted are those of db.LabelChanges.
	Changed  int64 `json:"changed"`
	Tied     int64 `json:"tied"`
	Outvoted int64 `json:"outvoted"`
	// Conflicts counts the rows that contradict the same reviewer's previous row on their post and category.
	Conflicts       int64    `json:"conflicts"`
	ConflictingRows []string `json:"conflicting_rows"`
	Warnings        []string `json:"warnings"`
}

// judgement is a label with the line that it came from.
type judgement struct {
	db.Label
	line int64
}

// Labels imports a file of judgements. It reads all of them before it stores any.
func Labels(ctx context.Context, pool *pgxpool.Pool, path string, o LabelOptions) (r LabelReport, err error) {
	o.File.Wanted = slices.Concat([]string{o.LabelField, o.IDField, "category"}, categoryColumns())
	file, err := archive.Open(path, o.File)
	if err != nil {
		return r, err
	}
	defer file.Close()
	rows, err := file.Subjects(o.IDField, append(categoryColumns(), o.LabelField), o.Where)
	if err != nil {
		return r, err
	}
	o.IDField = rows.IDField
	l, err := checkLabels(ctx, pool, file, o)
	if err != nil {
		return r, err
	}
	var all []judgement
	im := importer[judgement]{file: file, rows: rows, where: o.Where, parse: l.judgements}
	im.save = func(batch []judgement, _ *Report) error {
		all = append(all, batch...)
		return nil
	}
	if r.Report, err = im.run(); err != nil {
		return r, err
	}
	r.Warnings = l.warnings()
	if o.Reviewer != "" && file.Has("reviewer") {
		r.Warnings = append(r.Warnings, "--reviewer took the place of the column reviewer")
	}
	slices.SortStableFunc(all, func(a, b judgement) int {
		return cmp.Or(byPost(a, b), strings.Compare(a.Reviewer, b.Reviewer))
	})
	r.findConflicts(file, all)
	for _, batch := range batches(all, labelsAtOnce) {
		if err := r.save(ctx, pool, batch); err != nil {
			return r, err
		}
	}
	if r.Changed > 0 && !slices.ContainsFunc(all, func(j judgement) bool { return j.Reviewer != "" }) {
		r.Warnings = append(r.Warnings, "the file names no reviewer, so it replaced the earlier labels that name "+
			"none. To keep two opinions, import each file with --reviewer NAME")
	}
	return r, nil
}

// categoryColumns returns names that mark the header of a file with one column a category.
func categoryColumns() []string {
	names := slices.Collect(maps.Keys(shortNames))
	for _, category := range store.Categories() {
		names = append(names, category, db.Column(category))
	}
	return names
}

// checkLabels holds the options against the file and the database, and returns the file's layout.
func checkLabels(ctx context.Context, pool *pgxpool.Pool, file *archive.File, o LabelOptions) (*layout, error) {
	catalog, err := db.ReadCatalog(ctx, pool)
	if err == nil && o.Category != "" {
		o.Category, err = catalog.Category(o.Category)
	}
	if err != nil {
		return nil, err
	}
	if o.Source == "" && !file.Has("source") {
		if o.Source, err = sourceOf(ctx, pool, file, catalog); err != nil {
			return nil, err
		}
	}
	l, err := layoutOf(file, catalog, o)
	if err == nil && o.Source != "" {
		_, err = catalog.Check(db.Scope{Sources: []string{o.Source}})
		err = cmp.Or(checkNotContainer(o.Source, catalog), err)
	}
	return l, err
}

// judgements returns what a row says about the post with the id.
func (l *layout) judgements(id string, row archive.Row) ([]judgement, error) {
	labels, err := l.read(row.Fields)
	if err != nil || len(labels) == 0 {
		return nil, err
	}
	// The names are copied, so that they do not keep the row's text in memory.
	text := func(column string) string { return strings.Clone(export.Uncell(cell(row.Fields, column))) }
	id = strings.Clone(id)
	source := cmp.Or(l.Source, text("source"))
	reviewer, err := db.ReviewerName(cmp.Or(l.Reviewer, text("reviewer")))
	judgements := make([]judgement, len(labels))
	for i, label := range labels {
		label.Source, label.ID, label.Reviewer = source, id, reviewer
		judgements[i] = judgement{Label: label, line: row.Line}
	}
	return judgements, err
}

// byPost is 0 for judgements of the same post and category.
func byPost(a, b judgement) int {
	return cmp.Or(
		strings.Compare(a.Category, b.Category), strings.Compare(a.Source, b.Source), strings.Compare(a.ID, b.ID))
}

// batches cuts sorted judgements into even parts of about the size or less. Those of one post and category stay
// together, so that each label is settled and counted once.
func batches(sorted []judgement, size int) (parts [][]judgement) {
	size = len(sorted)/(len(sorted)/size+1) + 1
	for len(sorted) > 0 {
		end := min(size, len(sorted))
		for end < len(sorted) && byPost(sorted[end-1], sorted[end]) == 0 {
			end++
		}
		parts = append(parts, sorted[:end])
		sorted = sorted[end:]
	}
	return parts
}

func (r *LabelReport) findConflicts(file *archive.File, sorted []judgement) {
	r.ConflictingRows = []string{}
	for i := 1; i < len(sorted); i++ {
		earlier, later := sorted[i-1], sorted[i]
		if byPost(earlier, later) != 0 || earlier.Reviewer != later.Reviewer ||
			*earlier.Label.Label == *later.Label.Label {
			continue
		}
		r.Conflicts++
		r.ConflictingRows = list(r.ConflictingRows, fmt.Sprintf("%s: the %s label of %.80q conflicts with %s",
			file.Position(archive.Row{Line: later.line}), later.Category, later.ID,
			file.Position(archive.Row{Line: earlier.line})))
	}
}

func (r *LabelReport) save(ctx context.Context, pool *pgxpool.Pool, batch []judgement) error {
	labels := make([]db.Label, len(batch))
	for i, j := range batch {
		labels[i] = j.Label
	}
	changes, err := db.SaveLabels(ctx, pool, labels, false)
	if err != nil {
		return err
	}
	r.Imported += int64(len(labels) - len(changes.Unknown))
	r.Unknown += int64(len(changes.Unknown))
	r.Changed += changes.Changed
	r.Tied += changes.Tied
	r.Outvoted += changes.Outvoted
	for _, l := range changes.Unknown {
		if !slices.Contains(r.UnknownIDs, l.ID) {
			r.UnknownIDs = list(r.UnknownIDs, l.ID)
		}
	}
	return nil
}
