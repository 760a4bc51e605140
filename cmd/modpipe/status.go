package main

import (
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) statusCommand() *cobra.Command {
	var brokers kafka.Config
	var topics []string
	var group string
	cmd := &cobra.Command{
		Use: "status", Short: "Show lag, throughput and counts", Args: cobra.NoArgs,
		Long: "The lag is what the running workers report. " +
			"With --brokers and --topic it is read from Kafka, so it shows even when no worker runs.",
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, r := cmd.Context(), report.State{Partitions: []kafka.Lag{}}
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
			if len(topics) > 0 {
				cluster, err := a.openCluster(brokers, topics...)
				if err != nil {
					return err
				}
				if r.Partitions, err = cluster.Lag(ctx, group, topics); err != nil {
					return err
				}
				r.Lag = new(kafka.TotalLag(r.Partitions))
			}
			return printReport(a, r, report.Status)
		},
	}
	bindKafka(cmd.Flags(), &brokers)
	bindGroup(cmd.Flags(), &topics, &group)
	return cmd
}
