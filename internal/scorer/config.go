package scorer

import (
	"cmp"
	"time"

	"github.com/modpipe/modpipe/internal/scorer/builtin"
	"github.com/modpipe/modpipe/internal/scorer/openai"
	"github.com/modpipe/modpipe/internal/scorer/quota"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

// A zero field of Config takes its default. These values stand for a real zero instead.
const (
	// Off is for numbers and durations.
	Off = -1
	// None is for strings.
	None = "@none"
)

// DefaultModel is the moderation model that is asked for unless Config names another.
const DefaultModel = "omni-moderation-latest"

// Config says how posts are scored. It has the same fields as the public worker.Scoring, which describes them.
type Config struct {
	BaseURL, APIKey, Model              string
	Headers                             string
	Scorer                              pipeline.Scorer
	ScorerName                          string
	RequestTimeout                      time.Duration
	Tier                                string
	RPM, TPM, RPD                       int
	BatchSize, BatchTokens, Concurrency int
	DrainTimeout                        time.Duration
	StoreText                           store.KeepText
	CacheTTL                            time.Duration
	CacheEntries                        int
	NoCache                             bool
	CanaryInterval                      time.Duration
}

// Number resolves a setting: zero gives the default, and Off gives zero.
func Number[N int | time.Duration](value, byDefault N) N { return max(cmp.Or(value, byDefault), 0) }

// Text resolves a setting: "" gives the default, and None gives "".
func Text(value, byDefault string) string {
	if value == None {
		return ""
	}
	return cmp.Or(value, byDefault)
}

// ParseTier returns name if it is a usage tier's.
func ParseTier(name string) (string, error) {
	_, err := quota.Tier(name)
	return name, err
}

// Limits returns the tier's limits, with those that were given in their place.
func (c Config) Limits() (tier quota.Limits, err error) {
	if c.Model == builtin.Name {
		return tier, nil
	}
	byDefault := "1"
	if c.Scorer != nil {
		byDefault = "" // the tiers are OpenAI's, and say nothing about another scorer
	}
	if name := Text(c.Tier, byDefault); name != "" {
		tier, err = quota.Tier(name)
	}
	return quota.Limits{RPM: Number(c.RPM, tier.RPM), TPM: Number(c.TPM, tier.TPM), RPD: Number(c.RPD, tier.RPD)}, err
}

// Endpoint returns the settings of the endpoint's client.
func (c Config) Endpoint() openai.Config {
	return openai.Config{
		BaseURL: Text(c.BaseURL, openai.DefaultBaseURL),
		APIKey:  c.APIKey,
		Headers: c.Headers,
		Model:   Text(c.Model, DefaultModel),
		Timeout: Number(c.RequestTimeout, 30*time.Second),
	}
}
