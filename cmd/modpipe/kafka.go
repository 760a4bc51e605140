package main

import (
	"cmp"
	"os"

	"github.com/spf13/pflag"

	"github.com/modpipe/modpipe/internal/scorer"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/source/registry"
)

func bindPlainText(flags *pflag.FlagSet, format *string) {
	flags.Var(newChoice(format, "json", "text"), "format", "a Kafka value is a JSON object, or the text itself")
}

func bindKafka(flags *pflag.FlagSet, c *kafka.Config) {
	flags.StringSliceVar(&c.Brokers, "brokers", nil, "Kafka brokers as `HOST:PORT`")
	flags.BoolVar(&c.TLS, "kafka-tls", false, "connect to Kafka with TLS")
	flags.StringVar(&c.CAFile, "kafka-ca", "", "PEM `FILE` of the brokers' certificate authority")
	flags.StringVar(&c.CertFile, "kafka-cert", "", "PEM `FILE` of the client's certificate, for mutual TLS")
	flags.StringVar(&c.KeyFile, "kafka-key", "", "PEM `FILE` of that certificate's key")
	flags.Var(newChoice(&c.SASL, "", "plain", "scram-sha-256", "scram-sha-512", "oauthbearer", "aws-msk-iam"),
		"kafka-sasl", "SASL mechanism; the password is MODPIPE_KAFKA_PASSWORD")
	flags.StringVar(&c.Username, "kafka-username", "", "SASL user's `NAME`, or the OAuth client's id")
	flags.StringVar(&c.TokenURL, "kafka-token-url", "", "`URL` at which the OAuth client gets its tokens")
	flags.StringVar(&c.TokenFile, "kafka-token-file", "", "`FILE` with an OAuth token, read for each connection")
	flags.StringSliceVar(&c.TokenScopes, "kafka-token-scope", nil, "`SCOPE` to ask the token's issuer for")
	flags.StringSliceVar(&c.TokenExtensions, "kafka-token-extension", nil, "`NAME=VALUE` to send with the token")
	c.AWSEnv = os.Getenv
}

// prepareKafka checks that c has brokers, and completes it with the password.
func prepareKafka(c *kafka.Config) (err error) {
	if len(c.Brokers) == 0 {
		return usagef("no Kafka broker: pass --brokers, such as localhost:9092")
	}
	c.Password, err = secret("MODPIPE_KAFKA_PASSWORD")
	return err
}

// openCluster returns a cluster that closes with the command.
func (a *app) openCluster(c kafka.Config) (*kafka.Cluster, error) {
	if err := prepareKafka(&c); err != nil {
		return nil, err
	}
	cluster, err := kafka.NewCluster(c)
	if err != nil {
		return nil, usageError{error: err}
	}
	a.onClose(cluster.Close)
	return cluster, nil
}

func bindRegistry(flags *pflag.FlagSet, c *registry.Config) {
	flags.StringVar(&c.URL, "schema-registry", "", "`URL` of a Schema Registry, for Avro, Protobuf and JSON Schema")
	flags.StringVar(&c.CAFile, "schema-registry-ca", "", "PEM `FILE` of the registry's certificate authority")
}

// prepareRegistry completes c with the credentials.
func prepareRegistry(c *registry.Config) error {
	var userErr, passwordErr, tokenErr error
	c.Username, userErr = secret("MODPIPE_SCHEMA_REGISTRY_USERNAME")
	c.Password, passwordErr = secret("MODPIPE_SCHEMA_REGISTRY_PASSWORD")
	c.Token, tokenErr = secret("MODPIPE_SCHEMA_REGISTRY_TOKEN")
	return cmp.Or(userErr, passwordErr, tokenErr)
}

// openRegistry returns a client that closes with the command, or nil if c has no URL.
func (a *app) openRegistry(c registry.Config) (*registry.Client, error) {
	if err := prepareRegistry(&c); err != nil {
		return nil, err
	}
	client, err := registry.New(c)
	if err != nil {
		return nil, usageError{error: err}
	}
	a.onClose(client.Close)
	return client, nil
}

func bindGroup(flags *pflag.FlagSet, topics *[]string, group *string) {
	flags.StringSliceVar(topics, "topic", nil, "`NAME` of a topic of posts")
	flags.StringVar(group, "group", "modpipe", "`NAME` of the consumer group")
}

func bindVerdicts(flags *pflag.FlagSet, v *scorer.Verdicts) {
	flags.StringVar(&v.Topic, "output-topic", "", "`NAME` of a topic that gets a JSON verdict for each post")
	flags.BoolVar(&v.FlaggedOnly, "output-flagged-only", false,
		"publish no verdict for posts that are clean and allowed")
	flags.StringVar(&v.Policy, "policy", "",
		"put the action of the policy `NAME` into each verdict; new versions apply at once, unless it is NAME@VERSION")
}

func checkVerdicts(v scorer.Verdicts) error {
	if v.Topic == "" && v != (scorer.Verdicts{}) {
		return usagef("--policy and --output-flagged-only apply to verdicts: pass --output-topic too")
	}
	return nil
}
