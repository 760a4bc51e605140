package report

import (
	"cmp"
	"time"

	"github.com/modpipe/modpipe/internal/analysis/policy"
	"github.com/modpipe/modpipe/internal/db"
)

// Policies lists versions of policies.
func Policies(p *Page, all []policy.Policy) {
	if len(all) == 0 {
		p.Line("There is no policy yet. modpipe policy save and modpipe calibrate --save make one.")
		return
	}
	rows := [][]string{{"POLICY", "MODEL", "SAVED (UTC)", "NOTE"}}
	for _, v := range all {
		rows = append(rows, []string{
			v.String(), db.Model{Name: v.Model, Revision: v.Revision}.String(),
			v.CreatedAt.UTC().Format(time.DateTime), cmp.Or(Excerpt(v.Note, 90), "-"),
		})
	}
	p.Table(rows...)
}

// SavedPolicy confirms a new version.
func SavedPolicy(p *Page, saved policy.Policy) {
	p.Line("Saved %s, for %s revision %d.", saved, saved.Model, saved.Revision)
}
