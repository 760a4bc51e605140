package report

import (
	"strings"

	"github.com/modpipe/modpipe/internal/job/imports"
)

// Import returns the rendering of an import of labels or scores.
func Import(what string) func(*Page, imports.Report) {
	return func(p *Page, r imports.Report) {
		p.Line("%s: %s %s imported, %s empty, %s of unknown posts, %s invalid.",
			Of(r.Rows, "row"), Count(r.Imported), what, Count(r.Empty), Count(r.Unknown), Count(r.Invalid))
		if r.Imported == 0 && r.Empty > 0 {
			p.Line("Nothing was imported, since the cells for the %s are empty: fill them in, and save the file.", what)
		}
		if r.Skipped > 0 {
			p.Line("%s skipped by --where.", Of(r.Skipped, "row"))
		}
		if len(r.UnknownIDs) > 0 {
			more := ""
			if r.Unknown > int64(len(r.UnknownIDs)) {
				more = ", ..."
			}
			p.Line("Unknown ids: %s%s", strings.Join(r.UnknownIDs, ", "), more)
		}
		for _, problem := range r.Problems {
			p.Line("%s", problem)
		}
	}
}

// LabelImport renders an import of labels, with what it did to the stored ones.
func LabelImport(p *Page, r imports.LabelReport) {
	Import("labels")(p, r.Report)
	if r.Changed > 0 {
		p.Line("%s changed.", Of(r.Changed, "stored label"))
	}
	if r.Tied > 0 {
		p.Line("%s between reviewers: a tie has no label, and waits in the dashboard's Disagreements queue.",
			Of(r.Tied, "tie"))
	}
	if r.Outvoted > 0 {
		p.Line("%s outvoted by other reviewers.", Of(r.Outvoted, "judgement"))
	}
	if r.Conflicts > 0 {
		p.Line("%s in the file, where the last row counts. To keep several opinions, add a column reviewer.",
			Of(r.Conflicts, "conflict"))
	}
	for _, conflict := range r.ConflictingRows {
		p.Line("%s", conflict)
	}
	p.Notes(r.Warnings)
}
