package main

import (
	"context"
	"errors"
	"os"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/pflag"

	"github.com/modpipe/modpipe/internal/analysis/policy"
	"github.com/modpipe/modpipe/internal/db"
)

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
