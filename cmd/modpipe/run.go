package main

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/scorer"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/internal/source/registry"
	"github.com/modpipe/modpipe/internal/ui/words"
	"github.com/modpipe/modpipe/worker"
)

// runOptions holds a worker's config, and beside it the flags that run shares with other commands.
type runOptions struct {
	worker   worker.Config
	kafka    kafka.Config
	registry registry.Config
	fields   record.Fields
	scoring  scorer.Config
	verdicts scorer.Verdicts
	format   string
	start    start
}

func (a *app) runCommand() *cobra.Command {
	var o runOptions
	cmd := &cobra.Command{
		Use: "run", Short: "Score the posts of Kafka topics, until stopped", Args: cobra.NoArgs,
		Long: `Consumes topics as a consumer group and stores each post's scores. An offset is committed only
after its post's outcome is durable. SIGTERM finishes the requests in flight; a second signal exits at once.`,
		Example: "  modpipe run --brokers localhost:9092 --topic posts --tier 3",
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := a.workerConfig(o)
			if err == nil {
				err = worker.Run(cmd.Context(), cfg)
			}
			if errors.Is(err, worker.ErrConfig) {
				return usageError{error: err}
			}
			return err
		},
	}
	flags := cmd.Flags()
	bindKafka(flags, &o.kafka)
	bindGroup(flags, &o.worker.Topics, &o.worker.Group)
	flags.Var(newValue(&o.start, "oldest|newest|TIME", "oldest", parseStart), "start-from", "where a new group starts")
	flags.BoolVar(&o.worker.TrustOffsets, "trust-offsets", false,
		"keep offsets that were committed for another topic id, as after a move between clusters")
	flags.Var(newDuration(&o.worker.SessionTimeout, "10s"), "session-timeout",
		"how long a dead worker's partitions wait for another")
	flags.Var(zeroIsOff(newCount(&o.worker.MaxUndecodable, "100", 0)), "max-undecodable",
		"stop if a topic starts with this many unreadable records; 0 never stops")
	flags.StringVar(&o.worker.Source, "source", "", "`NAME` to store the posts under (default the topic)")
	flags.StringVar(&o.worker.Listen, "listen", "", "`ADDR` for /metrics, /healthz and /readyz")
	bindPlainText(flags, &o.format)
	bindRegistry(flags, &o.registry)
	bindFields(flags, &o.fields)
	bindVerdicts(flags, &o.verdicts)
	bindScoring(flags, &o.scoring)
	return cmd
}

// start is where a new group starts. The zero value is the oldest record.
type start struct {
	newest bool
	at     time.Time
}

func parseStart(s string) (start, error) {
	if end := strings.ToLower(s); end == "oldest" || end == "newest" {
		return start{newest: end == "newest"}, nil
	}
	at, err := words.ParseTime(s)
	return start{at: at}, err
}

// workerConfig checks the flags in their own words, and gathers them.
func (a *app) workerConfig(o runOptions) (worker.Config, error) {
	c := o.worker
	switch {
	case len(c.Topics) == 0 || slices.Contains(c.Topics, ""):
		return c, usagef("no topic: pass --topic")
	case a.databaseURL == "":
		return c, usagef("run needs a database: set DATABASE_URL or --database-url " +
			"(it does not use the private one, or the policies saved there)")
	case slices.Contains(c.Topics, o.verdicts.Topic):
		return c, usagef("--output-topic is also read, so verdicts would be scored as posts: choose another topic")
	case o.format == "text" && len(o.fields.Where) > 0:
		return c, usagef("--where needs fields, which --format text has none of: leave one of them out")
	case c.SessionTimeout < time.Second:
		return c, usagef("--session-timeout must be at least 1s")
	}
	err := cmp.Or(checkVerdicts(o.verdicts), prepareKafka(&o.kafka), prepareRegistry(&o.registry),
		prepareScoring(&o.scoring))
	c.SchemaRegistry = worker.SchemaRegistry(o.registry)
	c.Kafka, c.Scoring, c.Verdicts = worker.Kafka(o.kafka), worker.Scoring(o.scoring), worker.Verdicts(o.verdicts)
	c.Group, c.StartNewest, c.StartAt = emptyAsNone(c.Group), o.start.newest, o.start.at
	c.DatabaseURL, c.NoMigrate, c.Logger = a.databaseURL, a.noMigrate, a.Log
	c.PlainText = o.format == "text"
	c.Fields = worker.Fields{
		ID: emptyAsNone(o.fields.ID), Time: emptyAsNone(o.fields.Time), DateOrder: string(o.fields.DateOrder),
		Text: o.fields.Text, Image: o.fields.Image, Keep: o.fields.Keep, Where: o.fields.Where, HTML: o.fields.HTML,
	}
	return c, err
}
