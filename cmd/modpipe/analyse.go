package main

import (
	"context"
	"errors"
	"os"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/analysis/policy"
	"github.com/modpipe/modpipe/internal/db"
)

func bindPosts(flags *pflag.FlagSet, s *db.Scope) {
	flags.StringArrayVar(&s.Sources, "source", nil, "only posts of the source `NAME`; may be repeated")
	flags.Var(newTime(&s.Since), "since", "only posts from this time on, such as 2026-03-01 or 7d")
	flags.Var(newTime(&s.Until), "until", "only posts before this time")
}

func bindScope(flags *pflag.FlagSet, s *db.Scope) {
	bindPosts(flags, s)
	flags.StringVar(&s.Model, "model", "", "only results of the model `NAME`, as its replies name it")
	flags.Var(newCount(&s.Revision, "", 1), "revision", "only results of this revision of the model")
}

func bindCategory(flags *pflag.FlagSet, category *string) {
	flags.StringVar(category, "category", "", "`NAME` of the category, such as harassment or self-harm/intent")
}

func bindConfidence(flags *pflag.FlagSet, t *analysis.Target) {
	parse := func(s string) (float64, error) {
		confidence, err := parseFraction(s)
		if confidence == 1 {
			err = errors.New("no sample gives a confidence of 1: try --confidence 0.95")
		}
		return confidence, err
	}
	flags.Var(newValue(&t.Confidence, "0..1", "", parse), "confidence",
		"meet the target with the bound of an interval of this level, such as 0.95")
}

// withPool makes the body of a command that works on the database.
func (a *app) withPool(
	mode access, work func(ctx context.Context, pool *pgxpool.Pool, args []string) error,
) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		pool, err := a.openDatabase(cmd.Context(), mode)
		if err != nil {
			return err
		}
		return work(cmd.Context(), pool, args)
	}
}

// policyOptions name a policy, and thresholds to lay over it.
type policyOptions struct {
	ref           string
	review, block []string
}

func (o *policyOptions) bind(flags *pflag.FlagSet) {
	flags.StringVar(&o.ref, "policy", "", "a saved policy as `NAME` or NAME@VERSION, or a policy file")
	flags.StringSliceVar(&o.review, "review", nil, "a review threshold as `CATEGORY=SCORE`")
	flags.StringSliceVar(&o.block, "block", nil, "a block threshold as `CATEGORY=SCORE`")
}

// load returns nil if no flag was given. It looks for a saved policy first, and then for a file.
func (o policyOptions) load(ctx context.Context, pool *pgxpool.Pool) (_ *policy.Policy, err error) {
	if o.ref == "" && len(o.review)+len(o.block) == 0 {
		return nil, nil
	}
	var p policy.Policy
	if o.ref != "" {
		p, err = db.ReadPolicy(ctx, pool, o.ref)
	}
	if _, unknown := errors.AsType[db.Unanswerable](err); unknown {
		if _, statErr := os.Stat(o.ref); statErr == nil {
			p, err = policy.ReadFile(o.ref)
			p.Name = o.ref
		}
	}
	if err != nil {
		return nil, err
	}
	for action, pairs := range map[string][]string{policy.Review: o.review, policy.Block: o.block} {
		for _, pair := range pairs {
			category, text, _ := strings.Cut(pair, "=")
			threshold, err := parseFraction(text)
			if err != nil {
				return nil, usagef("--%s %s: write CATEGORY=SCORE, and %w", action, pair, err)
			}
			p.Thresholds = p.Thresholds.With(db.Canonical(category), action, threshold)
			if p.Version > 0 {
				p.Name, p.Version = p.String()+" with changes", 0
			}
		}
	}
	return &p, nil
}
