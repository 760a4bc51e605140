package report

import (
	"strings"

	"github.com/modpipe/modpipe/internal/job/imports"
)

// Import returns the rendering of an import of labels or scores.
func Import(what string) func(*Page, imports.Report) {
	return func(p *Page, r imports.Report) {
		p.Line("%s rows: %s %s imported, %s empty, %s of unknown posts, %s invalid.",
			Count(r.Rows), Count(r.Imported), what, Count(r.Empty), Count(r.Unknown), Count(r.Invalid))
		if len(r.UnknownIDs) > 0 {
			more := map[bool]string{true: ", ..."}[r.Unknown > int64(len(r.UnknownIDs))]
			p.Line("Unknown ids: %s%s", strings.Join(r.UnknownIDs, ", "), more)
		}
		for _, problem := range r.Problems {
			p.Line("%s", problem)
		}
	}
}
