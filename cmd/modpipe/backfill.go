package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/job/backfill"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/ui/report"
)

type backfillOptions struct {
	files            backfill.Config
	score            scoreOptions
	kafka            kafka.Config
	topic            string
	dryRun, batchAPI bool
	batchLines       int
	batchPoll        time.Duration
}

func (a *app) backfillCommand() *cobra.Command {
	var o backfillOptions
	cmd := &cobra.Command{
		Use: "backfill FILE...", Short: "Score the posts of files or folders", Args: cobra.MinimumNArgs(1),
		Long: `Reads CSV, TSV, JSON Lines, JSON, Parquet, xlsx or plain text, also compressed; "-" is standard input.
After an interruption the same command continues, and on a finished file it sends nothing.`,
		Example: "  modpipe backfill posts.csv --dry-run\n  modpipe backfill exports/ --source forum --text-field title,body --tier 3",
		RunE:    func(cmd *cobra.Command, args []string) error { return a.backfill(cmd.Context(), &o, args) },
	}
	flags := cmd.Flags()
	flags.StringVar(&o.files.Source, "source", "", "`NAME` to store the posts under (default the file's name)")
	flags.BoolVar(&o.files.Restart, "restart", false, "read the files from their start, even finished ones")
	flags.BoolVar(&o.dryRun, "dry-run", false, "show what would be sent and how long it would take; needs no key and no database")
	flags.StringVar(&o.topic, "to-topic", "", "publish the posts to the Kafka topic `NAME` for workers to score")
	flags.BoolVar(&o.batchAPI, "batch-api", false, "use the Batch API, which has its own quota and can take a day for each job")
	flags.Var(newCount(&o.batchLines, "50000", 1), "batch-api-requests", "most requests in one Batch API job")
	flags.Var(newDuration(&o.batchPoll, "30s"), "batch-api-poll", "longest wait between two looks at a Batch API job")
	cmd.MarkFlagsMutuallyExclusive("to-topic", "batch-api")
	a.bindArchive(flags, &o.files.Options)
	bindFields(flags, &o.files.Fields)
	bindKafka(flags, &o.kafka)
	o.score.bind(flags)
	return cmd
}

// destination is where a backfill's posts go.
type destination interface {
	// target names it in checkpoints.
	target() string
	// take runs an unfinished job to its end.
	take(ctx context.Context, job *backfill.Job, progress func(backfill.Counts, float64)) error
	usage() usage
}

type backfillReport struct {
	summary
	// Edits are the stored rows that gave way to another version of their post.
	Edits int64        `json:"edits"`
	Topic string       `json:"topic,omitempty"`
	Files []fileReport `json:"files"`
}

type fileReport struct {
	Path   string `json:"path"`
	Source string `json:"source"`
	backfill.Counts
	// Resumed counts the rows that earlier runs had finished.
	Resumed  int64 `json:"resumed"`
	Finished bool  `json:"finished"`
}

func (a *app) backfill(ctx context.Context, o *backfillOptions, args []string) error {
	paths, err := archive.Expand(args, a.notify)
	if err != nil {
		return err
	}
	if len(o.files.Source) > 200 {
		return usagef("--source is over 200 bytes: use a shorter name")
	}
	if o.dryRun {
		return a.dryRun(ctx, o, paths)
	}
	if o.batchAPI && slices.ContainsFunc(paths, func(path string) bool { return !archive.Rereadable(path) }) {
		return usagef("--batch-api reads its input more than once: save it to a file first")
	}
	to, err := a.destination(ctx, o)
	if err != nil {
		return err
	}
	r, err := a.backfillFiles(ctx, o.files, paths, to)
	if len(r.Files) == 0 || err != nil && r.Rows == 0 {
		return err
	}
	if r.Topic = o.topic; r.Topic != "" && o.files.Source == "" {
		for i := range r.Files {
			r.Files[i].Source = o.topic // unless the workers have a --source
		}
	}
	return errors.Join(err, printReport(a, r, renderBackfill))
}

// backfillFiles goes on past a file that cannot be opened, and returns its error at the end.
func (a *app) backfillFiles(ctx context.Context, cfg backfill.Config, paths []string, to destination) (r backfillReport, err error) {
	cfg.Target = to.target()
	finished := map[string][]*backfill.Job{}
	var unreadable []error
	for _, path := range paths {
		job, openErr := backfill.Open(ctx, cfg, path)
		if errors.Is(openErr, archive.ErrEmpty) && len(paths) > 1 {
			a.notify(openErr.Error())
			continue
		} else if openErr != nil {
			if unreadable = append(unreadable, openErr); ctx.Err() != nil {
				break
			}
			continue
		}
		if !job.Finished() {
			if rows := job.Resumed.Rows(); rows > 0 {
				a.notify(fmt.Sprintf("%s: continuing after row %s", path, report.Count(rows)))
			}
			progress := a.newProgress(path, job.Resumed.Rows())
			err = to.take(ctx, job, progress.update)
			progress.end()
		}
		job.Close()
		r.Files = append(r.Files, fileReport{path, job.Source(), job.Counts(), job.Resumed.Rows(), job.Finished()})
		if r.Counts = r.Plus(job.Counts()); err != nil {
			break
		}
		finished[job.Source()] = append(finished[job.Source()], job)
	}
	r.Rows, r.usage = r.Counts.Rows(), to.usage()
	if _, published := to.(topicDestination); !published && err == nil {
		for _, jobs := range finished {
			edits, countErr := backfill.Replaced(ctx, cfg.Pool, jobs)
			r.Edits, err = r.Edits+edits, cmp.Or(err, countErr)
		}
	}
	if len(r.Files)+len(unreadable) == 0 {
		err = errors.New("none of the files has rows: check that the export finished")
	}
	return r, errors.Join(append(unreadable, err)...)
}

func renderBackfill(p *report.Page, r backfillReport) {
	rows := [][]string{{"FILE", "SOURCE", "ROWS", "STATE"}}
	for _, f := range r.Files {
		state := "finished"
		if !f.Finished {
			state = "not finished"
		} else if f.Resumed == f.Rows() {
			state = "already finished (--restart reads it again)"
		}
		rows = append(rows, []string{f.Path, f.Source, report.Count(f.Rows()), state})
	}
	p.Table(rows...)
	p.Gap()
	if r.Topic != "" {
		p.Line("%s: %s published to %s, %s blank (published as edits if they have an id), %s dead.", report.Of(r.Rows, "row"), report.Count(r.Stored), r.Topic, report.Count(r.Skipped), report.Count(r.Dead))
		return
	}
	r.render(p)
	if r.Edits > 0 {
		p.Line("Edits: %s of the stored rows gave way to a later row, a newer version or an erasure with the same id.", report.Count(r.Edits))
	}
}
