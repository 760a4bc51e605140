package main

import (
	"fmt"
	"time"

	"github.com/modpipe/modpipe/pipeline"

	"github.com/schollz/progressbar/v3"

	"github.com/modpipe/modpipe/internal/job/backfill"
	"github.com/modpipe/modpipe/internal/ui/report"
)

const (
	progressLogEvery = 10 * time.Second
	progressSteps    = 1000
)

// progress shows a long job: as a bar on a terminal, and as log lines elsewhere.
type progress struct {
	*app
	name string
	bar  *progressbar.ProgressBar
	// The rate is measured from this run's first finished row, so that a resumed job does not count earlier ones.
	startedAt, loggedAt time.Time
	resumed, startRows  int64
	startPart           float64
}

func (a *app) newProgress(name string, resumed int64) *progress {
	p := &progress{app: a, name: name, resumed: resumed, loggedAt: time.Now()}
	if isTerminal(a.stderr) && a.logFormat == "text" {
		p.bar = progressbar.NewOptions(progressSteps, progressbar.OptionSetWriter(a.stderr), progressbar.OptionSetWidth(12),
			progressbar.OptionSetPredictTime(false), progressbar.OptionSetElapsedTime(false), progressbar.OptionShowDescriptionAtLineEnd())
	}
	return p
}

// update takes the finished rows, and the part of the job that they are, or 0 if that is unknown.
func (p *progress) update(c backfill.Counts, part float64) {
	if p.startedAt.IsZero() && c.Rows() > p.resumed {
		p.startedAt, p.startRows, p.startPart = time.Now(), c.Rows(), part
	}
	rate, left := "-", "-"
	if elapsed := time.Since(p.startedAt); !p.startedAt.IsZero() && c.Rows() > p.startRows {
		rate = fmt.Sprintf("%.1f", float64(c.Rows()-p.startRows)/elapsed.Seconds())
		if part > p.startPart {
			left = report.Span(time.Duration(min(float64(elapsed)*(1-part)/(part-p.startPart), 1e18)))
		}
	}
	if p.bar != nil {
		p.bar.Describe(fmt.Sprintf("%s rows, %s/s, %s flagged, %s left", report.Count(c.Rows()), rate, report.Count(c.Flagged), left))
		_ = p.bar.Set(min(int(part*progressSteps), progressSteps-1)) // a bar that cannot be drawn harms nothing
	} else if time.Since(p.loggedAt) >= progressLogEvery {
		p.loggedAt = time.Now()
		p.log.Info("progress", "of", p.name, "done", report.Percent(part), "rows", c.Rows(), "flagged", c.Flagged, "dead", c.Dead, "rows_per_second", rate, "left", left)
	}
}

func (p *progress) end() {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
}

// showProgress runs work, in which the engine is expected to finish that many rows.
func (a *app) showProgress(name string, engine *pipeline.Engine, rows int64, work func() error) error {
	p := a.newProgress(name, 0)
	defer p.end()
	ended := make(chan error)
	go func() { ended <- work() }()
	for {
		select {
		case err := <-ended:
			return err
		case <-time.After(100 * time.Millisecond):
			done := summaryOf(engine.Stats())
			p.update(done.Counts, float64(done.Rows)/float64(max(rows, 1)))
		}
	}
}
