package main

import (
	"context"
	"fmt"

	"github.com/modpipe/modpipe/internal/db"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/sandbox"

	"github.com/jackc/pgx/v5"

	"github.com/modpipe/modpipe/internal/ui/report"
)

const demoQuery = "select id, harassment, left(text, 60) from modpipe.results where flagged order by harassment desc limit 10"

type demoReport struct {
	summary
	Source  string `json:"source"`
	StandIn bool   `json:"stand_in"`
	// Results is counted in Postgres.
	Results int64      `json:"results"`
	Top     []demoPost `json:"top"`
	Query   string     `json:"query"`
	// Calibration is there for the built-in samples, whose labels are model-labelled.
	Calibration *analysis.Calibration `json:"calibration,omitempty"`
	Services    *demoServices         `json:"services,omitempty"`
}

type demoPost struct {
	ID       string  `json:"id"`
	Category string  `json:"category"`
	Score    float64 `json:"score"`
	Passage  string  `json:"passage"`
}

type demoServices struct {
	Brokers     string `json:"brokers"`
	Topic       string `json:"topic"`
	BaseURL     string `json:"base_url"`
	DatabaseURL string `json:"database_url,omitempty"`
	Dashboard   string `json:"dashboard"`
}

func (a *app) reportDemo(ctx context.Context, o *demoOptions, w *worker, produced backfillReport, broker string) (err error) {
	r := demoReport{summary: summaryOf(w.engine.Stats()), Source: o.files.Source, StandIn: !o.live, Query: demoQuery}
	_ = db.RefreshStatistics(ctx, w.pool) // only for the speed of the queries
	// Rows that never reached Kafka count too.
	r.Rows, r.Dead = produced.Rows, r.Dead+produced.Dead
	r.Skipped = r.Rows - r.Stored - r.Dead
	if err := w.pool.QueryRow(ctx, `select count(*) from modpipe.results where source = $1`, r.Source).Scan(&r.Results); err != nil {
		return err
	}
	rows, _ := w.pool.Query(ctx, `
		select id, key, value::float8, coalesce(substr(text, worst_start + 1, worst_end - worst_start), '')
		from modpipe.results, lateral (select * from jsonb_each_text(category_scores) order by value::float8 desc nulls last limit 1) top
		where source = $1 and flagged order by 3 desc, id limit 8`, r.Source)
	if r.Top, err = pgx.CollectRows(rows, pgx.RowToStructByPos[demoPost]); err != nil {
		return err
	}
	if o.samples != "" {
		if r.Calibration, err = calibrateSamples(ctx, analysis.New(w.pool), o); err != nil {
			return err
		}
	}
	if o.keep {
		r.Services = &demoServices{Brokers: broker, Topic: demoTopic, BaseURL: w.client.Endpoint(), Dashboard: o.dashboard.serve(ctx, w.pool)}
		if a.temporary {
			r.Services.DatabaseURL = a.databaseURL
		}
	}
	return printReport(a, r, renderDemo)
}

func calibrateSamples(ctx context.Context, db *analysis.DB, o *demoOptions) (*analysis.Calibration, error) {
	_, err := importLabels(ctx, db, o.samples, labelOptions{source: o.files.Source, category: sandbox.SampleCategory, idField: "id", labelField: "label"})
	if err != nil {
		return nil, err
	}
	subject, err := db.Pin(ctx, analysis.Scope{Sources: []string{o.files.Source}}, sandbox.SampleCategory)
	if err != nil {
		return nil, err
	}
	c, err := db.Calibrate(ctx, subject, analysis.Target{})
	return &c, err
}

func renderDemo(p *report.Page, r demoReport) {
	p.Gap()
	if r.StandIn {
		p.Line("Kafka -> stand-in endpoint -> Postgres")
		p.Line(notAClassifier)
	} else {
		p.Line("Kafka -> moderation endpoint -> Postgres")
	}
	p.Gap()
	r.render(p)
	p.Line("modpipe.results holds %s results for the source %s.", report.Count(r.Results), r.Source)
	if len(r.Top) > 0 {
		p.Gap()
		rows := [][]string{{"ID", "CATEGORY", "SCORE", "FLAGGED TEXT"}}
		for _, post := range r.Top {
			rows = append(rows, []string{report.Excerpt(post.ID, 24), post.Category, fmt.Sprintf("%.2f", post.Score), report.Excerpt(post.Passage, 60)})
		}
		p.Table(rows...)
	}
	if r.Calibration != nil {
		p.Gap()
		p.Line("modpipe calibrate --category %s, on the samples' labels (which are model-labelled):", r.Calibration.Category)
		renderCalibration(p, *r.Calibration)
	}
	p.Gap()
	s := r.Services
	if s == nil {
		p.Line("modpipe demo --keep leaves the services and a dashboard running. A query to try then:")
		p.Line("  %s;", r.Query)
		return
	}
	p.Line("Running until Ctrl-C:")
	p.Table([]string{"  Dashboard", s.Dashboard}, []string{"  Kafka", s.Brokers + ", topics " + s.Topic + " and verdicts"}, []string{"  Endpoint", s.BaseURL})
	p.Line("In another terminal:")
	if s.DatabaseURL != "" {
		p.Line("  export DATABASE_URL='%s'", s.DatabaseURL)
	}
	p.Line(`  psql "$DATABASE_URL" -c '%s'`, r.Query)
	p.Line("  modpipe stats")
}
