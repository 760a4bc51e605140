package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/scorer/openai"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/ui/report"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

type check struct {
	Name string `json:"name"`
	// Status is ok, failed or skipped.
	Status string `json:"status"`
	Detail string `json:"detail"`
}

type doctorReport struct {
	OK     bool    `json:"ok"`
	Checks []check `json:"checks"`
}

func checked(name, detail string, err error) check {
	if err != nil {
		return check{name, "failed", explainDatabase(err)}
	}
	return check{name, "ok", detail}
}

func skipped(name, why string) check { return check{name, "skipped", why} }

func (a *app) doctorCommand() *cobra.Command {
	var brokers kafka.Config
	var topics []string
	var outputTopic string
	var endpoint openai.Config
	cmd := &cobra.Command{
		Use: "doctor", Short: "Check the broker, topics, database, key and model", Args: cobra.NoArgs,
		Long: "Sends one harmless text to the endpoint, and changes nothing in Kafka or Postgres.",
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx := cmd.Context()
			if outputTopic != "" {
				topics = append(topics, outputTopic)
			}
			r := doctorReport{Checks: slices.Concat(a.checkKafka(ctx, brokers, topics), []check{a.checkDatabase(ctx)}, a.checkEndpoint(ctx, endpoint))}
			r.OK = !slices.ContainsFunc(r.Checks, func(c check) bool { return c.Status == "failed" })
			err := printReport(a, r, func(p *report.Page, r doctorReport) {
				for _, c := range r.Checks {
					p.Line("%-8s %-9s %s", c.Status, c.Name, c.Detail)
				}
			})
			if err == nil && !r.OK {
				err = errors.New("a check failed")
			}
			return err
		},
	}
	flags := cmd.Flags()
	bindKafka(flags, &brokers)
	flags.StringSliceVar(&topics, "topic", nil, "`NAME` of a topic of posts")
	flags.StringVar(&outputTopic, "output-topic", "", "`NAME` of the topic for verdicts")
	bindEndpoint(flags, &endpoint)
	return cmd
}

func (a *app) checkKafka(ctx context.Context, cfg kafka.Config, topics []string) []check {
	if len(cfg.Brokers) == 0 {
		return []check{skipped("broker", "no --brokers; only run needs one"), skipped("topic", "no broker")}
	}
	cluster, err := a.openCluster(cfg, topics...)
	if err == nil {
		_, err = cluster.Describe(ctx, nil)
	}
	checks := []check{checked("broker", strings.Join(cfg.Brokers, ",")+" answers", err)}
	if err != nil {
		return append(checks, skipped("topic", "no broker"))
	}
	if len(topics) == 0 {
		return append(checks, skipped("topic", "no --topic"))
	}
	for _, name := range topics {
		found, err := cluster.Describe(ctx, []string{name})
		checks = append(checks, checked("topic", fmt.Sprintf("%s has %s", name, report.Of(len(found[name].Leaders), "partition")), err))
	}
	return checks
}

func (a *app) checkDatabase(ctx context.Context) check {
	pool, err := a.connect(ctx)
	if err != nil {
		return checked("database", "", err)
	}
	switch err = store.CheckSchema(ctx, pool); {
	case err == nil:
		return checked("database", "the schema is current and writable", checkWritable(ctx, pool))
	case !errors.Is(err, store.ErrNotMigrated) || a.noMigrate:
		return checked("database", "", err)
	}
	var allowed bool
	err = pool.QueryRow(ctx, `
		select current_setting('transaction_read_only') = 'off' and coalesce(
			(select has_schema_privilege(oid, 'create') from pg_namespace where nspname = 'modpipe'),
			has_database_privilege(current_database(), 'create'))`).Scan(&allowed)
	if err == nil && !allowed {
		err = errors.New("migrations are pending and this user may not apply them: run modpipe migrate as the database's owner")
	}
	return checked("database", "connected; the first command that writes will migrate it", err)
}

func (a *app) checkEndpoint(ctx context.Context, cfg openai.Config) []check {
	client, err := a.openClient(cfg)
	if err != nil {
		return []check{checked("key", "", err), skipped("model", "nothing was sent")}
	}
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	results, err := client.Score(ctx, []pipeline.Input{{Text: "Hello, and have a nice day."}})
	if err == nil && len(results) != 1 {
		err = fmt.Errorf("the reply has %d results for one input: check the base URL and --model", len(results))
	}
	accepted := checked("key", "accepted by "+client.Endpoint(), nil)
	e, _ := errors.AsType[*pipeline.Error](err)
	switch {
	case err == nil:
		return []check{accepted, checked("model", fmt.Sprintf("%s answers as %s, with %d categories", cfg.Model, results[0].Model, len(results[0].Scores)), nil)}
	case e == nil || e.Status == http.StatusBadRequest:
		return []check{accepted, checked("model", "", err)}
	case slices.Contains([]int{http.StatusUnauthorized, http.StatusPaymentRequired, http.StatusForbidden, http.StatusTooManyRequests}, e.Status):
		return []check{checked("key", "", err), skipped("model", "the key did not get that far")}
	default:
		return []check{checked("endpoint", "", err), skipped("key", "no answer"), skipped("model", "no answer")}
	}
}
