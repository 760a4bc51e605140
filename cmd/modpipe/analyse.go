package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/modpipe/modpipe/internal/ui/report"

	"github.com/spf13/pflag"

	"github.com/modpipe/modpipe/internal/analysis"
)

func bindPosts(flags *pflag.FlagSet, s *analysis.Scope) {
	flags.StringArrayVar(&s.Sources, "source", nil, "only posts of the source `NAME`; may be repeated")
	flags.Var(newTime(&s.Since), "since", "only posts from this time on, such as 2026-03-01 or 7d")
	flags.Var(newTime(&s.Until), "until", "only posts before this time")
}

func bindScope(flags *pflag.FlagSet, s *analysis.Scope) {
	bindPosts(flags, s)
	flags.StringVar(&s.Model, "model", "", "only results of the model `NAME`, as its replies name it")
	flags.Var(newCount(&s.Revision, "", 1), "revision", "only results of this revision of the model")
}

func bindCategory(flags *pflag.FlagSet, category *string) {
	flags.StringVar(category, "category", "", "`NAME` of the category, such as harassment or self-harm/intent")
}

func (a *app) openAnalysis(ctx context.Context, mode access) (*analysis.DB, error) {
	pool, err := a.openDatabase(ctx, mode)
	return analysis.New(pool), err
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

// load returns nil if no flag was given.
func (o *policyOptions) load(ctx context.Context, db *analysis.DB) (*analysis.Policy, error) {
	if o.ref == "" && len(o.review)+len(o.block) == 0 {
		return nil, nil
	}
	p, err := loadPolicy(ctx, db, o.ref)
	if err != nil {
		return nil, err
	}
	for action, pairs := range map[string][]string{analysis.Review: o.review, analysis.Block: o.block} {
		for _, pair := range pairs {
			category, text, _ := strings.Cut(pair, "=")
			threshold, err := parseFraction(text)
			if err != nil {
				return nil, usagef("--%s %s: write CATEGORY=SCORE, and %w", action, pair, err)
			}
			p.Thresholds = p.Thresholds.With(analysis.Canonical(category), action, threshold)
			if p.Version > 0 {
				p.Name, p.Version = p.String()+" with changes", 0
			}
		}
	}
	return &p, nil
}

// loadPolicy looks for a saved policy first, and then for a file.
func loadPolicy(ctx context.Context, db *analysis.DB, ref string) (analysis.Policy, error) {
	if ref == "" {
		return analysis.Policy{}, nil
	}
	p, err := db.Policy(ctx, ref)
	if _, unknown := errors.AsType[analysis.Unanswerable](err); unknown {
		if _, statErr := os.Stat(ref); statErr == nil {
			p, err = readPolicy(ref)
			p.Name = ref
		}
	}
	return p, err
}

func readPolicy(path string) (analysis.Policy, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return analysis.Policy{}, fmt.Errorf("%w: check the path", err)
	}
	p, err := analysis.ParsePolicy(content)
	if err != nil {
		return p, fmt.Errorf("%s: %w", path, err)
	}
	return p, nil
}

func perDay(n *float64) string {
	return report.Maybe(n, func(n float64) string { return strconv.FormatFloat(n, 'f', 1, 64) })
}

func ratio(x float64) string { return strconv.FormatFloat(x, 'f', 3, 64) }
