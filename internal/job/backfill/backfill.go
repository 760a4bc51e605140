// Package backfill scores the posts of files, with checkpoints in Postgres so that an interrupted run continues.
// Run takes a Config and returns a Result. DryRun returns an Estimate of what Run would send.
package backfill

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job"
	"github.com/modpipe/modpipe/internal/scorer"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/internal/ui/words"
)

// Config describes how files are backfilled.
type Config struct {
	Options archive.Options
	Fields  record.Fields
	// Source replaces the file's name as the posts' source.
	Source string
	// Restart ignores the checkpoints.
	Restart  bool
	Progress job.Progress
	// Order is Riskiest, or else that of the files. It and a Budget need files that can be read again, and the live
	// endpoint.
	Order  string
	Budget Budget

	// Session scores the posts. With BatchAPI it does so in jobs of up to BatchLines requests, looked at every
	// BatchPoll at the latest.
	Session    *scorer.Session
	BatchAPI   bool
	BatchLines int
	BatchPoll  time.Duration
	// Topic, if set, is where in Cluster the posts are published instead, for workers to score. There is no Session
	// then, so Pool gives the database for checkpoints and dead letters.
	Topic   string
	Cluster *kafka.Cluster
	Pool    *pgxpool.Pool
}

// InRounds reports whether the files are read several times, to choose their rows.
func (c Config) InRounds() bool { return c.Order == Riskiest || c.Budget != Budget{} }

// Result says what a backfill did.
type Result struct {
	job.Summary
	// Edits are the stored rows that gave way to another version of their post.
	Edits int64        `json:"edits"`
	Topic string       `json:"topic,omitempty"`
	Files []FileResult `json:"files"`
	// Unscored is there if an Order or a Budget has left rows for later.
	Unscored *Unscored `json:"unscored,omitempty"`
	// SideFiles are those of folders and containers that were left out.
	SideFiles []archive.SideFile `json:"side_files,omitempty"`
	// Unread are the lists and sheets that seem to hold posts too. Their files do not count as finished.
	Unread []archive.Unread `json:"unread,omitempty"`
}

// FileResult is the part of a Result of one file, which may be a container.
type FileResult struct {
	Path   string `json:"path"`
	Source string `json:"source"`
	db.RowCounts
	// Resumed counts the rows that earlier runs had finished.
	Resumed  int64 `json:"resumed"`
	Finished bool  `json:"finished"`
}

// Run backfills the files in order. It goes on past one that cannot be opened, and returns its error at the end.
// The result covers what was done, also after an error.
func Run(ctx context.Context, cfg Config, listings []archive.Listing) (r Result, err error) {
	if cfg.Session != nil {
		cfg.Pool = cfg.Session.Pool
	}
	var to destination
	var inRounds *ordered
	switch {
	case cfg.Topic != "":
		topic, err := openTopic(ctx, cfg)
		if err != nil {
			return r, err
		}
		to, r.Topic = topic, cfg.Topic
	case cfg.BatchAPI:
		to = &batchDestination{Session: cfg.Session}
	default:
		engine := &engineDestination{Session: cfg.Session}
		if to = engine; cfg.InRounds() {
			inRounds = &ordered{cfg: cfg, to: engine}
		}
	}
	var files []*file
	w := newWalk(cfg)
	unreadable, err := w.each(ctx, listings, func(in archive.Input, posts *archive.Reader) error {
		f, err := openFile(ctx, w, in, posts, to.Target())
		if err != nil {
			return unopened{err}
		}
		if f.point.Finished && posts.MayLeaveUnread() {
			findUnread(ctx, posts)
		}
		if files = append(files, f); inRounds != nil {
			return inRounds.add(ctx, f)
		}
		return f.sendTo(ctx, to)
	})
	if err == nil && inRounds != nil && len(inRounds.files) > 0 {
		err = inRounds.run(ctx)
		r.Unscored = inRounds.unscored()
		for _, l := range inRounds.files {
			l.end()
		}
	}
	r.SideFiles, r.Unread = w.end()
	finished := map[string][]*file{} // by source
	for _, f := range files {
		r.add(f)
		finished[f.point.Source] = append(finished[f.point.Source], f)
	}
	r.Usage = job.SummaryOf(to.stats()).Usage
	if cfg.Topic == "" && err == nil {
		for _, files := range finished {
			edits, countErr := replaced(ctx, cfg.Pool, files)
			r.Edits += edits
			err = cmp.Or(err, countErr, r.dropCompleted(ctx, cfg.Pool, files))
		}
	}
	if err == nil && r.Dead > 0 && r.Dead == r.Rows && r.Unscored == nil {
		err = errors.New("every row is a dead letter: modpipe dead-letters list says why; " +
			"check the file, --format and the field flags")
	}
	return r, errors.Join(unreadable, err)
}

// findUnread passes over a finished file, since its checkpoint does not say what was left unread.
func findUnread(ctx context.Context, posts *archive.Reader) {
	for rows := int64(0); ctx.Err() == nil; rows += readAhead {
		if posts.Skip(rows) != nil {
			return
		}
	}
}

// sendTo gives the destination the rows that are not finished, and closes the file.
func (f *file) sendTo(ctx context.Context, to destination) error {
	defer f.close()
	if f.point.Finished {
		return nil
	}
	if rows := f.resumed.Rows(); rows > 0 {
		f.walk.notify(f.input.Path + ": continuing after row " + words.Count(rows))
	}
	f.meter = f.cfg.Progress(f.input.Path, f.resumed.Rows())
	defer f.meter.End()
	return to.take(ctx, f)
}

// dropCompleted takes the posts that have been completed since an earlier run out of the count of incomplete ones.
// The files must share one source.
func (r *Result) dropCompleted(ctx context.Context, pool *pgxpool.Pool, files []*file) error {
	var earlier, all int64
	lanes := []int64{0} // A post that has had only partial records is in this lane.
	for _, f := range files {
		earlier += f.resumed.Incomplete
		all += f.point.Incomplete
		lanes = append(lanes, f.lane())
	}
	if earlier == 0 {
		return nil
	}
	left, err := db.CountIncompleteInLanes(ctx, pool, files[0].point.Source, lanes)
	if err != nil {
		return fmt.Errorf("count the incomplete posts: %w", err)
	}
	r.Incomplete -= max(all-left, 0)
	return nil
}

func (r *Result) add(f *file) {
	source := f.point.Source
	if r.Topic != "" && f.cfg.Source == "" {
		source = r.Topic // that is where workers store the posts, unless they have a --source
	} else if f.sourcePerMember {
		source += "/*"
	}
	partly := slices.ContainsFunc(r.Unread, func(part archive.Unread) bool {
		return strings.HasPrefix(part.Path+"/", f.input.Path+"/") || f.input.Path == archive.Stdin &&
			strings.HasPrefix(part.Path, archive.Name(archive.Stdin)+"/")
	})
	r.Files = append(r.Files, FileResult{
		Path: f.input.Path, Source: source, RowCounts: f.point.RowCounts,
		Resumed: f.resumed.Rows(), Finished: f.point.Finished && !partly,
	})
	r.RowCounts = r.Plus(f.point.RowCounts)
	r.Rows = r.RowCounts.Rows()
}
