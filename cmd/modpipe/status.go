package main

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/ui/report"
)

type statusReport struct {
	db.Totals
	db.Fleet
	// Partitions is filled only when the brokers were asked.
	Partitions []kafka.Lag `json:"partitions"`
}

func (a *app) statusCommand() *cobra.Command {
	var brokers kafka.Config
	var group kafka.ConsumerConfig
	cmd := &cobra.Command{
		Use: "status", Short: "Show lag, throughput and counts", Args: cobra.NoArgs,
		Long: "The lag is what the running workers report. With --brokers and --topic it is read from Kafka, so it shows even when no worker runs.",
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, r := cmd.Context(), statusReport{Partitions: []kafka.Lag{}}
			pool, err := a.openDatabase(ctx, reads)
			if err != nil {
				return err
			}
			if r.Totals, err = db.ReadTotals(ctx, pool); err != nil {
				return err
			}
			if r.Fleet, err = db.ReadFleet(ctx, pool); err != nil {
				return err
			}
			if len(group.Topics) > 0 {
				cluster, err := a.openCluster(brokers, group.Topics...)
				if err != nil {
					return err
				}
				if r.Partitions, err = cluster.Lag(ctx, group.Group, group.Topics); err != nil {
					return err
				}
				r.Lag = new(kafka.TotalLag(r.Partitions))
			}
			return printReport(a, r, renderStatus)
		},
	}
	bindKafka(cmd.Flags(), &brokers)
	bindGroup(cmd.Flags(), &group)
	return cmd
}

func renderStatus(p *report.Page, r statusReport) {
	results := fmt.Sprintf("%s (%s flagged, %s incomplete); %s scored in the last hour",
		report.Count(r.Results), report.Count(r.Flagged), report.Count(r.Incomplete), report.Count(r.LastHour))
	if r.Estimated {
		results = "about " + results
	}
	dead := []string{}
	for _, d := range r.DeadLetters {
		dead = append(dead, report.Count(d.Count)+" "+d.Reason)
	}
	p.Table(
		[]string{"Results", results},
		[]string{"Dead letters", cmp.Or(strings.Join(dead, ", "), "0")},
		[]string{"Lag", report.Maybe(r.Lag, report.Count)},
		[]string{"Throughput", fmt.Sprintf("%.1f posts a second", r.PostsPerSecond)},
		[]string{"Quota use", fmt.Sprintf("%s (%s tokens a minute, %s requests today)",
			report.Maybe(r.QuotaUse, report.Percent), report.Count(int64(r.TokensPerMinute)), report.Count(r.RequestsToday))},
		[]string{"Cache hit rate", report.Maybe(r.CacheHitRate, report.Percent)},
	)
	p.Gap()
	if len(r.Workers) == 0 {
		p.Line("No worker is running.")
	} else {
		rows := [][]string{{"WORKER", "COMMAND", "UP", "LAG", "POSTS/S", "STATE"}}
		for _, w := range r.Workers {
			rows = append(rows, []string{fmt.Sprintf("%s:%d", w.Host, w.PID), w.Command, report.Span(time.Since(w.StartedAt)),
				report.Maybe(w.Lag, report.Count), fmt.Sprintf("%.1f", w.PostsPerSecond), cmp.Or(w.Trouble, "ok")})
		}
		p.Table(rows...)
	}
	for _, b := range r.Backfills {
		state := map[bool]string{true: "running", false: "stopped"}[b.Running]
		p.Line("Backfill of %s: %s, %s done, %s rows", b.Source, state, report.Percent(b.Progress), report.Count(b.Rows))
	}
}
