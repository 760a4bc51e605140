package worker

import (
	"cmp"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/scorer"
	"github.com/modpipe/modpipe/internal/scorer/builtin"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

// A zero field takes the default of modpipe run. Where zero has a meaning of its own, these values stand for it.
const (
	// Off lifts a limit or turns a feature off.
	Off = -1
	// None is for a field that is not to be read, and for no Tier.
	None = "@none"
)

// Config describes a worker. It needs Kafka.Brokers, Topics, a database, and an API key or a Scorer. The fields
// mirror the flags of modpipe run, and defaults are given in brackets.
type Config struct {
	Kafka  Kafka
	Topics []string
	// Group ("modpipe") is the consumer group. Workers of one group share the partitions.
	Group string
	// A group without offsets starts at the oldest record, unless one of StartNewest and StartAt is set.
	StartNewest bool
	StartAt     time.Time
	// TrustOffsets keeps offsets that were committed for another topic id, such as those that MirrorMaker translates.
	TrustOffsets bool
	// SessionTimeout (10 s) is how long a dead worker's partitions wait for another.
	SessionTimeout time.Duration
	// MaxUndecodable (100, or Off) stops the worker if a topic starts with that many unreadable records.
	MaxUndecodable int
	// Source (the topic's name) is the name to store the posts under.
	Source string
	// PlainText takes each record's value as the text. Otherwise it is a JSON object with these Fields.
	PlainText bool
	Fields    Fields
	// SchemaRegistry, if it has a URL, reads keys and values in Avro, Protobuf and JSON Schema.
	SchemaRegistry SchemaRegistry

	// Set one of DatabaseURL and Pool. A Pool stays open after Run; store.Connect makes a fitting one.
	DatabaseURL string
	Pool        *pgxpool.Pool
	// NoMigrate fails instead of applying pending migrations.
	NoMigrate bool

	Scoring  Scoring
	Verdicts Verdicts

	// Listen, if set, is the address for /metrics, /healthz and /readyz.
	Listen string
	// Logger (slog.Default) gets no post's text and no secret.
	Logger *slog.Logger
	// OnReady, if set, is called once the scorer has answered, before the first record is read. stats returns the
	// counts so far, and may be kept and called from any goroutine.
	OnReady func(stats func() pipeline.Stats)
	// OnOutcome, if set, is told of each record once its outcome is durable, and before its offset is committed. So
	// it misses none, but can be told again after a crash or a rebalance. Calls come one at a time and hold up the
	// worker. It must not change the outcome.
	OnOutcome func(*pipeline.Outcome)
}

// Kafka says how to reach the brokers.
type Kafka struct {
	// Brokers are host:port pairs.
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

// SchemaRegistry says how to reach a registry with Confluent's API.
type SchemaRegistry struct {
	// CAFile is the PEM file of a private certificate authority.
	URL, CAFile string
	// Username and Password are for basic authentication, and Token is a bearer token.
	Username, Password, Token string
}

// Fields says where a JSON record keeps the parts of a post. Each is a dotted path.
type Fields struct {
	// ID ("id") may also be "@key" or "@position". Time ("created_at") may be None.
	ID, Time string
	// Text ("text") and Image ("image_url") take their defaults only if they are nil. Keep is stored as metadata.
	Text, Image, Keep []string
	// DateOrder is "dmy" or "mdy", for dates such as 01/02/2024.
	DateOrder string
	// Where holds conditions as FIELD=VALUE or FIELD!=VALUE. A record that does not meet them is skipped.
	Where []string
	// HTML scores the text that a reader of the markup sees.
	HTML bool
}

// Scoring says what scores the posts, how fast, and what is kept.
type Scoring struct {
	// BaseURL (OpenAI's), APIKey and Model ("omni-moderation-latest") describe the moderation endpoint.
	// The Model "builtin" is a small classifier for trials, which needs no endpoint.
	BaseURL, APIKey, Model string
	// Headers holds lines of "Name: Value", such as "OpenAI-Project: proj_1", which go with every request to the
	// endpoint. The last line of a name counts, also over APIKey's Authorization. The values are treated as secrets.
	Headers string
	// Scorer takes the endpoint's place. It is called concurrently, and also with probes and canary texts.
	Scorer pipeline.Scorer
	// ScorerName is required with a Scorer, and is the model of results that name none. All workers on a database
	// with the same name share cached scores, quota and canaries. So give each scorer its own, such as "wordlist-v2",
	// and change it when the scores change.
	ScorerName string
	// RequestTimeout (30 s, or Off) bounds one request.
	RequestTimeout time.Duration
	// Tier is the account's usage tier, "free" or "1" to "5". The default is "1", and None with a Scorer.
	Tier string
	// RPM, TPM and RPD replace the tier's requests a minute, tokens a minute and requests a day. Off is unlimited.
	RPM, TPM, RPD int
	// BatchSize (32) and BatchTokens (3,500) bound a request, and Concurrency (8) the requests in flight.
	BatchSize, BatchTokens, Concurrency int
	// DrainTimeout (20 s) is how long to finish the requests in flight when stopping.
	DrainTimeout time.Duration
	// StoreText (store.KeepAll) says which posts' text is stored.
	StoreText store.KeepText
	// CacheTTL (30 days) is how long a text's result is reused. NoCache sends every text.
	// CacheEntries (20 million, or Off) bounds the cache of all processes on the database. The oldest go first.
	CacheTTL     time.Duration
	CacheEntries int
	NoCache      bool
	// CanaryInterval (an hour, more under a small quota, or Off) is how often to check for a change of model.
	CanaryInterval time.Duration
}

// Verdicts says what is published about stored posts.
type Verdicts struct {
	// Topic, if set, gets a JSON verdict for each post. Policy, as NAME or NAME@VERSION, adds its action to each.
	Topic, Policy string
	// FlaggedOnly leaves out the posts that are clean and allowed.
	FlaggedOnly bool
}

// check returns the first mistake in c.
func (c Config) check() error {
	s := c.Scoring
	namesEndpoint := s.BaseURL+s.APIKey+s.Headers != ""
	_, tierErr := scorer.Config(s).Limits()
	switch {
	case len(c.Kafka.Brokers) == 0:
		return errors.New("set Kafka.Brokers, such as localhost:9092")
	case len(c.Topics) == 0 || slices.Contains(c.Topics, ""):
		return errors.New("set Topics to the names of the topics to read")
	case (c.DatabaseURL == "") == (c.Pool == nil):
		return errors.New("set exactly one of DatabaseURL and Pool")
	case c.StartNewest && !c.StartAt.IsZero():
		return errors.New("set only one of StartNewest and StartAt")
	case c.SessionTimeout != 0 && c.SessionTimeout < time.Second:
		return errors.New("set SessionTimeout to at least a second")
	case !slices.Contains([]string{"", "dmy", "mdy"}, c.Fields.DateOrder):
		return errors.New("set Fields.DateOrder to dmy or mdy")
	case slices.ContainsFunc(c.Fields.Where, func(s string) bool { return record.CheckCondition(s) != nil }):
		return errors.New("write each of Fields.Where as FIELD=VALUE or FIELD!=VALUE")
	case c.PlainText && len(c.Fields.Where) > 0:
		return errors.New("set only one of PlainText and Fields.Where: plain text has no fields")
	case slices.Contains(c.Topics, c.Verdicts.Topic):
		return errors.New("set Verdicts.Topic to a topic that is not read, or verdicts would be scored as posts")
	case c.Verdicts.Topic == "" && c.Verdicts != Verdicts{}:
		return errors.New("set Verdicts.Topic, which Policy and FlaggedOnly apply to")
	case (s.Scorer == nil) != (s.ScorerName == ""):
		return errors.New("set Scoring.Scorer and ScorerName together: the name keeps scorers' cached scores apart")
	case s.Scorer != nil && (namesEndpoint || s.Model != ""),
		s.Scorer == nil && !namesEndpoint && s.Model != builtin.Name:
		return errors.New("set either Scoring.Scorer, or the endpoint's APIKey, BaseURL and Model")
	case tierErr != nil:
		return errors.New("set Scoring.Tier to free, or to one of 1 to 5")
	case min(s.BatchSize, s.BatchTokens, s.Concurrency) < 0 || s.DrainTimeout < 0:
		return errors.New("set no negative Scoring.BatchSize, BatchTokens, Concurrency or DrainTimeout")
	case !slices.Contains([]store.KeepText{"", store.KeepAll, store.KeepFlagged, store.KeepNone}, s.StoreText):
		return errors.New("set Scoring.StoreText to all, flagged or none")
	}
	return nil
}

// consumer returns the consumer's settings, with the defaults filled in.
func (c Config) consumer() kafka.ConsumerConfig {
	fields := record.Defaults()
	fields.ID = scorer.Text(c.Fields.ID, fields.ID)
	fields.Time = scorer.Text(c.Fields.Time, fields.Time)
	fields.Keep, fields.DateOrder = c.Fields.Keep, record.DateOrder(c.Fields.DateOrder)
	fields.Where = c.Fields.Where
	fields.HTML = c.Fields.HTML
	if c.Fields.Text != nil {
		fields.Text = c.Fields.Text
	}
	if c.Fields.Image != nil {
		fields.Image = c.Fields.Image
	}
	start := kafka.Oldest
	if c.StartNewest {
		start = kafka.Newest
	} else if !c.StartAt.IsZero() {
		start = kafka.StartAt(c.StartAt)
	}
	return kafka.ConsumerConfig{
		Group: scorer.Text(c.Group, "modpipe"), Topics: c.Topics, Start: start, TrustOffsets: c.TrustOffsets,
		Source: c.Source, Fields: fields, PlainText: c.PlainText, Logger: c.Logger,
		MaxUndecodable: scorer.Number(c.MaxUndecodable, 100),
		SessionTimeout: cmp.Or(c.SessionTimeout, 10*time.Second),
	}
}
