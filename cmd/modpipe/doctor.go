package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/job/doctor"
	"github.com/modpipe/modpipe/internal/scorer"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/internal/source/registry"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) doctorCommand() *cobra.Command {
	var brokers kafka.Config
	var topics []string
	var group, outputTopic string
	var schemas registry.Config
	var fields record.Fields
	var format string
	var summaries bool
	var endpoint scorer.Config
	cmd := &cobra.Command{
		Use: "doctor", Short: "Check the broker, topics, database, key and model", Args: cobra.NoArgs,
		Long: "Sends one harmless text to the endpoint, and changes nothing in Kafka or Postgres.\n" +
			"Shows how each topic's latest record is read with the field flags given here.",
		Example: "  modpipe doctor --brokers localhost:9092 --topic posts",
		RunE: func(cmd *cobra.Command, _ []string) error {
			r := doctor.Run(cmd.Context(), doctor.Config{
				Brokers: brokers.Brokers, Topics: topics, Group: group, OutputTopic: outputTopic,
				Fields: fields, PlainText: format == "text",
				NoMigrate: a.noMigrate, Summaries: summaries, Model: endpoint.Model,
				OpenCluster:  func() (*kafka.Cluster, error) { return a.openCluster(brokers) },
				OpenRegistry: func() (*registry.Client, error) { return a.openRegistry(schemas) },
				OpenDatabase: a.connect,
				OpenScorer:   func() (*scorer.Session, error) { return a.newSession(endpoint) },
			})
			err := printReport(a, r, report.Doctor)
			if err == nil && !r.OK {
				err = errors.New("a check failed")
			}
			return err
		},
	}
	flags := cmd.Flags()
	bindKafka(flags, &brokers)
	bindGroup(flags, &topics, &group)
	flags.StringVar(&outputTopic, "output-topic", "", "`NAME` of the topic for verdicts")
	flags.BoolVar(&summaries, "summaries", false, "check the reports' summaries against all results, however many")
	bindPlainText(flags, &format)
	bindRegistry(flags, &schemas)
	bindFields(flags, &fields)
	bindEndpoint(flags, &endpoint)
	return cmd
}
