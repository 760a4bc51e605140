package report

import (
	"cmp"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job"
)

const (
	progressLogEvery = 10 * time.Second
	progressSteps    = 1000
)

// meter is a job.Meter. It draws its bar if it has one, and otherwise logs.
type meter struct {
	log        *slog.Logger
	name, note string
	bar        *progressbar.ProgressBar
	// The rate is measured from this run's first finished row, so that a resumed job does not count earlier ones.
	startedAt, loggedAt time.Time
	resumed, startRows  int64
	startPart           float64
}

// Progress shows long jobs as a bar on terminal, or as log lines if that is nil.
func Progress(terminal io.Writer, log *slog.Logger) job.Progress {
	return func(name string, resumed int64) job.Meter {
		p := &meter{log: log, name: name, resumed: resumed, loggedAt: time.Now()}
		if terminal != nil {
			p.bar = progressbar.NewOptions(progressSteps, progressbar.OptionSetWriter(terminal),
				progressbar.OptionSetWidth(12), progressbar.OptionShowDescriptionAtLineEnd(),
				progressbar.OptionSetPredictTime(false), progressbar.OptionSetElapsedTime(false))
		}
		return p
	}
}

func (p *meter) Update(c db.RowCounts, part float64) {
	if p.startedAt.IsZero() && c.Rows() > p.resumed {
		p.startedAt, p.startRows, p.startPart = time.Now(), c.Rows(), part
	}
	rate, left := "-", "-"
	if elapsed := time.Since(p.startedAt); !p.startedAt.IsZero() && c.Rows() > p.startRows {
		rate = fmt.Sprintf("%.1f", float64(c.Rows()-p.startRows)/elapsed.Seconds())
		if part > p.startPart {
			left = Span(time.Duration(min(float64(elapsed)*(1-part)/(part-p.startPart), 1e18)))
		}
	}
	if p.bar != nil {
		p.bar.Describe(fmt.Sprintf("%s rows, %s/s, %s flagged, %s", Count(c.Rows()), rate, Count(c.Flagged),
			cmp.Or(p.note, left+" left")))
		_ = p.bar.Set(min(int(part*progressSteps), progressSteps-1)) // a bar that cannot be drawn harms nothing
	} else if time.Since(p.loggedAt) >= progressLogEvery {
		p.loggedAt = time.Now()
		log := p.log
		if p.note != "" {
			log = log.With("note", p.note)
		}
		log.Info("progress", "of", p.name, "done", Percent(part), "rows", c.Rows(),
			"flagged", c.Flagged, "dead", c.Dead, "rows_per_second", rate, "left", left)
	}
}

func (p *meter) Note(note string) { p.note = note }

func (p *meter) End() {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
}
