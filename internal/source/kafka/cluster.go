// Package kafka reads posts as a consumer group and publishes verdicts. It uses kafka-go's protocol
// layer but not its Reader, ConsumerGroup or Transport, which hand out aborted records and believe any one broker.
//
// A Cluster holds the connections. Its Consumer offers each assignment of partitions as a pipeline.Source, and
// commits what has been acknowledged. Its Producer writes records, and a VerdictSink publishes a Verdict for each
// stored outcome.
package kafka

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"github.com/segmentio/kafka-go/sasl"
)

const (
	clientID       = "modpipe"
	dialTimeout    = 5 * time.Second
	requestTimeout = 10 * time.Second
)

// Config says how to reach a cluster.
type Config struct {
	Brokers []string
	// TLS is implied by any of the three PEM files.
	TLS                       bool
	CAFile, CertFile, KeyFile string
	// SASL is "", "plain", "scram-sha-256", "scram-sha-512", "oauthbearer" or "aws-msk-iam", which implies TLS.
	SASL, Username, Password string
	// "oauthbearer" needs one of TokenFile and TokenURL. At the latter, Username and Password are the client's id and
	// secret. Each of TokenExtensions is NAME=VALUE.
	TokenFile, TokenURL          string
	TokenScopes, TokenExtensions []string
	// AWSEnv, such as os.Getenv, gives "aws-msk-iam" the AWS_* variables.
	AWSEnv func(name string) string
}

// Cluster holds the connections to one Kafka cluster. It is safe for concurrent use.
type Cluster struct {
	brokers []string
	tls     *tls.Config
	sasl    sasl.Mechanism
	pool    pool
	view    view
}

// NewCluster checks cfg and reads its files. It connects on first use.
func NewCluster(cfg Config) (*Cluster, error) {
	c := &Cluster{pool: pool{idle: map[string][]*conn{}}, view: newView()}
	for _, broker := range cfg.Brokers {
		broker = strings.TrimSpace(broker)
		if strings.Contains(broker, "/") || broker == "" {
			return nil, errors.New("--brokers takes host:port pairs without a scheme, such as localhost:9092")
		}
		if _, _, err := net.SplitHostPort(broker); err != nil {
			broker = net.JoinHostPort(broker, "9092")
		}
		c.brokers = append(c.brokers, broker)
	}
	var err error
	if c.tls, err = cfg.tlsConfig(); err != nil {
		return nil, err
	}
	if c.sasl, err = cfg.mechanism(); err != nil {
		return nil, err
	}
	return c, nil
}

// Close drops the connections.
func (c *Cluster) Close() { c.pool.drop("") }

// dial is the one place that applies TLS, for group, fetch and metadata connections alike.
func (c *Cluster) dial(ctx context.Context, network, address string) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: dialTimeout}
	if c.tls != nil {
		return (&tls.Dialer{NetDialer: dialer, Config: c.tls}).DialContext(ctx, network, address)
	}
	return dialer.DialContext(ctx, network, address)
}

func (cfg Config) tlsConfig() (*tls.Config, error) {
	if !cfg.TLS && cfg.CAFile+cfg.CertFile+cfg.KeyFile == "" && !strings.EqualFold(cfg.SASL, mskIAM) {
		return nil, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if cfg.CAFile != "" {
		pem, err := os.ReadFile(cfg.CAFile)
		if err != nil {
			return nil, fmt.Errorf("--kafka-ca: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, errors.New("--kafka-ca holds no PEM certificate")
		}
	}
	if cfg.CertFile+cfg.KeyFile != "" {
		// Reading the pair for each connection picks up a renewed certificate.
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			pair, err := tls.LoadX509KeyPair(cfg.CertFile, cfg.KeyFile)
			return &pair, err
		}
		if _, err := config.GetClientCertificate(nil); err != nil {
			return nil, fmt.Errorf("--kafka-cert and --kafka-key must name a PEM certificate and its key: %w", err)
		}
	}
	return config, nil
}
