package report

import (
	"strings"
	"time"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job/doctor"
)

// DeadLetters writes each dead letter with its reason and the start of its record.
func DeadLetters(p *Page, r db.DeadList) {
	for _, d := range r.DeadLetters {
		p.Line("%s  %s  at %s  (source %s, id %s)",
			d.FailedAt.UTC().Format(time.DateTime), d.Reason, d.Position, d.Source,
			Maybe(d.ID, func(id string) string { return Excerpt(id, 60) }))
		p.Line("    %s", d.Detail)
		if len(d.Payload) > 0 {
			p.Line("    > %s", Excerpt(string(d.Payload), 100))
		}
	}
	if int(r.Total) > len(r.DeadLetters) {
		p.Line("%d of %s dead letters; --limit shows more.", len(r.DeadLetters), Count(r.Total))
	} else {
		p.Line("%s.", Of(r.Total, "dead letter"))
	}
}

// Erasure writes what was erased from a source.
func Erasure(p *Page, source string, e db.Erasure) {
	p.Line("Erased %s and %s.", Of(e.Posts, "post"), Of(e.DeadLetters, "dead letter"))
	if len(e.Unknown) > 0 {
		p.Line("Nothing was stored in the source %q for: %s", source, strings.Join(e.Unknown, ", "))
	}
}

// Pruning writes what was removed, or in a dry run would be.
func Pruning(p *Page, retention db.Retention, r db.Pruning) {
	verb := "Removed"
	if retention.DryRun {
		verb = "Would remove"
	}
	p.Line("%s %s and %s from before %s.", verb,
		Of(r.Posts, "post"), Of(r.DeadLetters, "dead letter"), retention.Before.UTC().Format(time.RFC3339))
}

// Doctor writes a line for each check.
func Doctor(p *Page, r doctor.Result) {
	for _, c := range r.Checks {
		p.Line("%-8s %-9s %s", c.Status, c.Name, c.Detail)
	}
}
