package report

import (
	"fmt"

	"github.com/modpipe/modpipe/internal/job/demo"
	"github.com/modpipe/modpipe/internal/scorer/builtin"
)

// NotAClassifier is said wherever the stand-in is used.
const NotAClassifier = "The stand-in is no classifier: it scores from a short phrase list, " +
	"and its scores say nothing about real content."

// Demo writes what the demo found, and what to try next.
func Demo(p *Page, r demo.Result) {
	p.Gap()
	if r.StandIn {
		p.Line("Kafka -> an endpoint with the built-in model -> Postgres")
		p.Line(builtin.Caveat)
	} else {
		p.Line("Kafka -> moderation endpoint -> Postgres")
	}
	p.Gap()
	Summary(p, r.Summary)
	if r.StandIn && r.Incomplete > 0 {
		p.Line("The built-in model looks at no image; --live has the endpoint score them.")
	}
	p.Line("modpipe.results holds %s for the source %s.", Of(r.Results, "result"), r.Source)
	if len(r.Top) > 0 {
		p.Gap()
		rows := [][]string{{"ID", "CATEGORY", "SCORE", "FLAGGED TEXT"}}
		for _, post := range r.Top {
			rows = append(rows, []string{
				Excerpt(post.ID, 24), post.Category, fmt.Sprintf("%.2f", post.Score), Excerpt(post.Passage, 60),
			})
		}
		p.Table(rows...)
	}
	if r.Calibration != nil {
		p.Gap()
		p.Line("modpipe calibrate --category %s, on the samples' labels (which are model-labelled):",
			r.Calibration.Category)
		Calibration(p, *r.Calibration)
	}
	p.Gap()
	s := r.Services
	if s == nil {
		p.Line("modpipe demo --keep leaves the services and a dashboard running. A query to try then:")
		p.Line("  %s;", r.Query)
		if r.Dead+r.Incomplete > 0 {
			p.Line("The commands above need --keep too, since the demo's own database ends with it.")
		}
		return
	}
	p.Line("Running until Ctrl-C:")
	p.Table(
		[]string{"  Dashboard", s.Dashboard},
		[]string{"  Kafka", s.Brokers + ", topics " + s.Topic + " and verdicts"},
		[]string{"  Endpoint", s.BaseURL},
	)
	p.Line("In another terminal:")
	if s.DatabaseURL != "" {
		p.Line("  export DATABASE_URL='%s'", s.DatabaseURL)
	}
	p.Line(`  psql "$DATABASE_URL" -c '%s'`, r.Query)
	p.Line("  modpipe stats")
}
