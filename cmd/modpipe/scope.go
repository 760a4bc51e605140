package main

import (
	"errors"

	"github.com/spf13/pflag"

	"github.com/modpipe/modpipe/internal/analysis"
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
