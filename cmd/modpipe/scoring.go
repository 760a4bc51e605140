package main

import (
	"cmp"
	"context"
	"os"
	"runtime/debug"
	"time"

	"github.com/spf13/pflag"

	"github.com/modpipe/modpipe/internal/scorer"
	"github.com/modpipe/modpipe/internal/scorer/openai"
)

func bindEndpoint(flags *pflag.FlagSet, c *scorer.Config) {
	flags.StringVar(&c.BaseURL, "base-url", openai.DefaultBaseURL,
		"`URL` of the API (also OPENAI_BASE_URL); the key is OPENAI_API_KEY")
	flags.StringVar(&c.Model, "model", scorer.DefaultModel, "`NAME` of the moderation model")
	flags.Var(zeroIsOff(newDuration(&c.RequestTimeout, "30s")), "request-timeout", "how long to wait for one reply")
}

// bindScoring adds the flags of every command that scores.
func bindScoring(flags *pflag.FlagSet, c *scorer.Config) {
	bindEndpoint(flags, c)
	flags.Var(newValue(&c.Tier, "free|1..5", "1", scorer.ParseTier), "tier",
		"the account's usage tier, which sets the three limits")
	flags.Var(zeroIsOff(newCount(&c.RPM, "", 0)), "rpm",
		"the account's requests a minute, in place of the tier's; 0 is unlimited")
	flags.Var(zeroIsOff(newCount(&c.TPM, "", 0)), "tpm", "the account's tokens a minute, likewise")
	flags.Var(zeroIsOff(newCount(&c.RPD, "", 0)), "rpd", "the account's requests a day, likewise")
	flags.Var(newCount(&c.BatchSize, "32", 1), "batch-size", "most inputs in a request")
	flags.Var(newCount(&c.BatchTokens, "3500", 1), "batch-tokens", "most estimated tokens in a request")
	flags.Var(newCount(&c.Concurrency, "8", 1), "concurrency", "most requests in flight")
	flags.Var(newDuration(&c.DrainTimeout, "20s"), "drain-timeout",
		"how long to finish requests in flight when stopping")
	flags.Var(newChoice(&c.StoreText, "all", "flagged", "none"), "store-text", "which posts' text to store")
	flags.Var(zeroIsOff(newDuration(&c.CacheTTL, "30d")), "cache-ttl", "how long a text's result is reused")
	flags.Var(zeroIsOff(newCount(&c.CacheEntries, "20000000", 0)), "cache-entries",
		"most results that the cache keeps, dropping the oldest; 0 is any number")
	flags.BoolVar(&c.NoCache, "no-cache", false, "send every text, even one that was scored before")
	flags.Var(zeroIsOff(newDuration(&c.CanaryInterval, "1h")), "canary-interval",
		"how often the fleet checks for a change of model; 0 never does")
	c.CanaryInterval = 0 // unless the flag is given, the interval grows under a small quota
}

// zeroIsOff is for a flag whose 0 turns something off, where a config's 0 would ask for the default.
func zeroIsOff[N int | time.Duration](v *value[N]) *value[N] {
	parse := v.parse
	v.parse = func(s string) (N, error) {
		n, err := parse(s)
		return cmp.Or(n, scorer.Off), err
	}
	return v
}

// emptyAsNone keeps a flag that was set to "" from falling back to the default, as a config's "" would.
func emptyAsNone(flag string) string { return cmp.Or(flag, scorer.None) }

// prepareScoring completes c with the API key and the headers, unless it has a key, and tunes the process for scoring.
func prepareScoring(c *scorer.Config) (err error) {
	if os.Getenv("GOGC") == "" {
		// The engine's heap is small and bounded, so collecting it half as often costs little memory.
		// It gains about 5% of the rate.
		debug.SetGCPercent(180)
	}
	c.BaseURL, c.Model = emptyAsNone(c.BaseURL), emptyAsNone(c.Model)
	if c.APIKey != "" {
		return nil
	}
	if c.APIKey, err = secret("OPENAI_API_KEY"); err != nil {
		return err
	}
	c.Headers, err = endpointHeaders()
	return err
}

func (a *app) newSession(c scorer.Config) (*scorer.Session, error) {
	if err := prepareScoring(&c); err != nil {
		return nil, err
	}
	return scorer.New(c, a.Log)
}

// openSession checks c, and only then opens the database, which can be slow. Both close with the command.
func (a *app) openSession(ctx context.Context, c scorer.Config) (*scorer.Session, error) {
	session, err := a.newSession(c)
	if err != nil {
		return nil, err
	}
	session.Pool, err = a.openDatabase(ctx, writes)
	a.onClose(session.Close)
	return session, err
}
