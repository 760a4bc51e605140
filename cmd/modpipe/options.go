package main

import (
	"context"
	"slices"

	"github.com/spf13/pflag"

	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/source/record"
)

func bindFields(flags *pflag.FlagSet, f *record.Fields) {
	defaults := record.Defaults()
	flags.StringVar(&f.ID, "id-field", defaults.ID, "`PATH` of the post's id; @key takes the Kafka key, @position the record's position")
	flags.StringSliceVar(&f.Text, "text-field", defaults.Text, "`PATH` of the text; several are joined")
	flags.StringSliceVar(&f.Image, "image-field", defaults.Image, "`PATH` of an image's URL or data URI, or of a list of them")
	flags.StringVar(&f.Time, "time-field", defaults.Time, "`PATH` of the post's time")
	flags.StringSliceVar(&f.Keep, "keep-field", nil, "`PATH` of a field to keep as metadata")
	flags.Var(newChoice(&f.DateOrder, "", string(record.DayFirst), string(record.MonthFirst)), "date-order", "how to read a date such as 01/02/2024")
}

func (a *app) bindArchive(flags *pflag.FlagSet, o *archive.Options) {
	o.Notify = a.notify
	flags.Var(newChoice(&o.Format, append([]string{""}, archive.Formats...)...), "format", "the file's format, if it is not to be detected")
	flags.StringVar(&o.Encoding, "encoding", "", "`NAME` of the text's encoding, such as windows-1251")
	flags.StringVar(&o.Delimiter, "delimiter", "", "`CHAR` between cells, or tab")
	flags.StringSliceVar(&o.Columns, "columns", nil, "`NAMES` of the columns of a table without a header")
	flags.StringVar(&o.Sheet, "sheet", "", "`NAME` of the workbook's sheet")
	flags.StringVar(&o.Array, "json-array", "", "`PATH` of the rows inside a JSON wrapper")
}

func bindPlainText(flags *pflag.FlagSet, format *string) {
	flags.Var(newChoice(format, "json", "text"), "format", "a Kafka value is a JSON object, or the text itself")
}

func bindKafka(flags *pflag.FlagSet, c *kafka.Config) {
	flags.StringSliceVar(&c.Brokers, "brokers", nil, "Kafka brokers as `HOST:PORT`")
	flags.BoolVar(&c.TLS, "kafka-tls", false, "connect to Kafka with TLS")
	flags.StringVar(&c.CAFile, "kafka-ca", "", "PEM `FILE` of the brokers' certificate authority")
	flags.StringVar(&c.CertFile, "kafka-cert", "", "PEM `FILE` of the client's certificate, for mutual TLS")
	flags.StringVar(&c.KeyFile, "kafka-key", "", "PEM `FILE` of that certificate's key")
	flags.Var(newChoice(&c.SASL, "", "plain", "scram-sha-256", "scram-sha-512"), "kafka-sasl", "SASL mechanism; the password is MODPIPE_KAFKA_PASSWORD")
	flags.StringVar(&c.Username, "kafka-username", "", "SASL user's `NAME`")
}

func bindGroup(flags *pflag.FlagSet, c *kafka.ConsumerConfig) {
	flags.StringSliceVar(&c.Topics, "topic", nil, "`NAME` of a topic of posts")
	flags.StringVar(&c.Group, "group", "modpipe", "`NAME` of the consumer group")
}

// openCluster returns a cluster that closes with the command. Topics that are "" are left out.
func (a *app) openCluster(cfg kafka.Config, topics ...string) (_ *kafka.Cluster, err error) {
	if len(cfg.Brokers) == 0 {
		return nil, usagef("no Kafka broker: pass --brokers, such as localhost:9092")
	}
	if cfg.Password, err = secret("MODPIPE_KAFKA_PASSWORD"); err != nil {
		return nil, err
	}
	cluster, err := kafka.NewCluster(cfg, slices.DeleteFunc(slices.Clone(topics), func(t string) bool { return t == "" }))
	if err != nil {
		return nil, asUsage(err)
	}
	a.onClose(cluster.Close)
	return cluster, nil
}

func (a *app) openProducer(ctx context.Context, cluster *kafka.Cluster, topic string) (*kafka.Producer, error) {
	producer, err := cluster.Producer(ctx, topic)
	if err == nil {
		a.onClose(func() { _ = producer.Close() }) // every write was waited for
	}
	return producer, err
}
