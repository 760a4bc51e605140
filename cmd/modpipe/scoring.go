package main

import (
	"context"
	"os"
	"runtime/debug"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/pflag"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/scorer/canary"
	"github.com/modpipe/modpipe/internal/scorer/openai"
	"github.com/modpipe/modpipe/internal/scorer/quota"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

// scoreOptions are the flags of every command that calls the endpoint.
type scoreOptions struct {
	flags                    *pflag.FlagSet
	endpoint                 openai.Config
	tier, overrides          quota.Limits
	engine                   pipeline.Config
	keepText                 store.KeepText
	cacheTTL, canaryInterval time.Duration
	noCache                  bool
}

func bindEndpoint(flags *pflag.FlagSet, c *openai.Config) {
	flags.StringVar(&c.BaseURL, "base-url", openai.DefaultBaseURL, "`URL` of the API (also OPENAI_BASE_URL); the key is OPENAI_API_KEY")
	flags.StringVar(&c.Model, "model", "omni-moderation-latest", "`NAME` of the moderation model")
	flags.Var(newDuration(&c.Timeout, "30s"), "request-timeout", "how long to wait for one reply")
}

func (o *scoreOptions) bind(flags *pflag.FlagSet) {
	o.flags = flags
	bindEndpoint(flags, &o.endpoint)
	flags.Var(newValue(&o.tier, "free|1..5", "1", quota.Tier), "tier", "the account's usage tier, which sets the three limits")
	flags.Var(newCount(&o.overrides.RPM, "", 0), "rpm", "the account's requests a minute, in place of the tier's; 0 is unlimited")
	flags.Var(newCount(&o.overrides.TPM, "", 0), "tpm", "the account's tokens a minute, likewise")
	flags.Var(newCount(&o.overrides.RPD, "", 0), "rpd", "the account's requests a day, likewise")
	flags.Var(newCount(&o.engine.BatchSize, "32", 1), "batch-size", "most inputs in a request")
	flags.Var(newCount(&o.engine.BatchTokens, "3500", 1), "batch-tokens", "most estimated tokens in a request")
	flags.Var(newCount(&o.engine.Concurrency, "8", 1), "concurrency", "most requests in flight")
	flags.Var(newDuration(&o.engine.DrainTimeout, "20s"), "drain-timeout", "how long to finish requests in flight when stopping")
	flags.Var(newChoice(&o.keepText, "all", "flagged", "none"), "store-text", "which posts' text to store")
	flags.Var(newDuration(&o.cacheTTL, "30d"), "cache-ttl", "how long a text's result is reused")
	flags.BoolVar(&o.noCache, "no-cache", false, "send every text, even one that was scored before")
	flags.Var(newDuration(&o.canaryInterval, "1h"), "canary-interval", "how often the fleet checks for a change of model; 0 never does")
}

func (o *scoreOptions) limits() quota.Limits {
	pick := func(flag string, given, tier int) int {
		if o.flags.Changed(flag) {
			return given
		}
		return tier
	}
	return quota.Limits{RPM: pick("rpm", o.overrides.RPM, o.tier.RPM), TPM: pick("tpm", o.overrides.TPM, o.tier.TPM), RPD: pick("rpd", o.overrides.RPD, o.tier.RPD)}
}

// scoring is a process's link to the endpoint.
type scoring struct {
	*app
	options *scoreOptions
	client  *openai.Client
	limiter *quota.Limiter

	// join sets these.
	pool    *pgxpool.Pool
	watcher *canary.Watcher
	config  pipeline.Config
}

func (a *app) openClient(cfg openai.Config) (_ *openai.Client, err error) {
	if cfg.APIKey == "" {
		if cfg.APIKey, err = secret("OPENAI_API_KEY"); err != nil {
			return nil, err
		}
	}
	client, err := openai.New(cfg)
	if err == nil {
		a.onClose(client.Close)
	}
	return client, err
}

// newScoring checks the options. It comes before anything slow, and sends nothing.
func (a *app) newScoring(o *scoreOptions) (_ *scoring, err error) {
	s := &scoring{app: a, options: o, limiter: quota.NewLimiter(o.limits())}
	endpoint := o.endpoint
	endpoint.Exhausted = s.limiter.Pause
	if s.client, err = a.openClient(endpoint); err != nil {
		return nil, err
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(180) // the engine's heap is small and bounded, so collecting it half as often costs little memory
	}
	s.config = o.engine
	s.config.Scorer, s.config.Limiter, s.config.Logger = s.client, s.limiter, a.log
	return s, nil
}

// target names the endpoint and the requested model.
func (s *scoring) target() string { return s.client.Endpoint() + " " + s.options.endpoint.Model }

// join enters the fleet until the command ends, and completes config. Live work goes before all other.
func (s *scoring) join(ctx context.Context, pool *pgxpool.Pool, live bool) error {
	o, limits := s.options, s.options.limits()
	if limits != (quota.Limits{}) {
		s.log.Info("the limits in force, shared by all processes on this database; --tier raises them, or --tpm, --rpm and --rpd", "limits", limits.String())
	} else {
		s.log.Info("no limits are in force; --tier sets them, or --tpm, --rpm and --rpd")
	}
	membership, err := quota.Join(ctx, s.limiter, pool, s.client.Endpoint(), live, s.log)
	if err != nil {
		return err
	}
	s.onClose(membership.Leave)

	interval := o.canaryInterval
	if !o.flags.Changed("canary-interval") { // under 1% of even a very small quota
		interval = max(interval, 110*limits.Steady(canary.Cost(o.engine.BatchSize)))
	}
	return s.attach(ctx, pool, interval)
}

// attach is the part of join that draws on no quota, unless there is a canary interval.
func (s *scoring) attach(ctx context.Context, pool *pgxpool.Pool, interval time.Duration) (err error) {
	o := s.options
	s.pool = pool
	s.watcher, err = canary.New(ctx, canary.Config{Pool: pool, Engine: s.config, Endpoint: s.client.Endpoint(), Model: o.endpoint.Model,
		Interval: interval, Logger: s.log})
	if err != nil {
		return err
	}
	s.config.Sink, s.config.Revision = store.NewSink(pool, o.keepText), s.watcher.Revision
	if !o.noCache && o.cacheTTL > 0 {
		s.config.Cache = store.NewCache(pool, s.target(), o.cacheTTL)
	}
	s.background(ctx, s.watcher.Run)
	s.every(ctx, time.Hour, func(ctx context.Context) error { return db.SweepCache(ctx, pool) })
	return nil
}

// bulkEngine returns the engine of a command that scores a finite source. It follows join.
func (s *scoring) bulkEngine(ctx context.Context, command string) (*pipeline.Engine, error) {
	// First, so that a cache which a change of model has outdated is not used.
	if err := s.watcher.Check(ctx); err != nil {
		return nil, err
	}
	engine := pipeline.New(s.config)
	s.heartbeat(ctx, command, func() (pipeline.Stats, *int64) { return engine.Stats(), nil })
	return engine, nil
}

// background runs task until the command ends, which is after any drain.
func (a *app) background(ctx context.Context, task func(context.Context)) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	running.Go(func() { task(ctx) })
	a.onClose(func() {
		cancel()
		running.Wait()
	})
}

// every runs a chore now and after each interval. A failure waits for the next turn.
func (a *app) every(ctx context.Context, interval time.Duration, chore func(context.Context) error) {
	a.background(ctx, func(ctx context.Context) {
		for ctx.Err() == nil {
			if err := chore(ctx); err != nil {
				a.log.Debug("a chore failed", "error", err)
			}
			select {
			case <-time.After(interval):
			case <-ctx.Done():
			}
		}
	})
}
