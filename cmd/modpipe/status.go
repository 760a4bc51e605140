package main

import (
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/job/status"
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
			pool, err := a.openDatabase(cmd.Context(), reads)
			var cluster *kafka.Cluster
			if err == nil && len(topics) > 0 {
				cluster, err = a.openCluster(brokers)
			}
			if err != nil {
				return err
			}
			r, err := status.Read(cmd.Context(), pool, cluster, group, topics)
			if err != nil {
				return err
			}
			return printReport(a, r, report.Status)
		},
	}
	bindKafka(cmd.Flags(), &brokers)
	bindGroup(cmd.Flags(), &topics, &group)
	return cmd
}
