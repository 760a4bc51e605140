package main

import (
	"cmp"
	"context"
	"slices"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/analysis/policy"
	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/scorer/builtin"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) whatIfCommand() *cobra.Command {
	var o analysis.WhatIfOptions
	var estimate bool
	var tried, baseline policyOptions
	cmd := &cobra.Command{
		Use: "whatif", Short: "Show what a policy would change, over all stored posts", Args: cobra.NoArgs,
		Example: `  modpipe whatif --policy main --block hate=0.8
  modpipe whatif --policy main@2 --against main@1 --since 30d`,
		RunE: a.withPool(reads, func(ctx context.Context, pool *pgxpool.Pool, _ []string) error {
			p, err := tried.load(ctx, pool)
			if err != nil {
				return err
			}
			o.Policy = *cmp.Or(p, &policy.Policy{})
			if o.Baseline, err = baseline.load(ctx, pool); err != nil {
				return err
			}
			catalog, err := db.ReadCatalog(ctx, pool)
			if err != nil {
				return err
			}
			isBuiltin := func(m db.Model) bool { return m.Name == builtin.Name }
			ask := func(ctx context.Context, effort db.Effort) (analysis.WhatIf, error) {
				w, err := analysis.TryPolicy(ctx, pool, o, effort)
				if o.Baseline == nil && slices.ContainsFunc(catalog.Matching(o.Scope), isBuiltin) {
					w.Baseline = "the model's flags"
				}
				return w, err
			}
			w, err := estimateOrExact(ctx, a, estimate, ask, report.WhatIf)
			if err != nil {
				return err
			}
			return printReport(a, w, report.WhatIf)
		}),
	}
	flags := cmd.Flags()
	bindScope(flags, &o.Scope)
	tried.bind(flags)
	bindEstimate(flags, &estimate)
	flags.StringVar(&baseline.ref, "against", "", "the `POLICY` to compare with (default the model's own flags)")
	flags.Var(newCount(&o.Examples, "5", 0), "examples", "how many examples of each change to show")
	cmd.MarkFlagsOneRequired("policy", "review", "block")
	return cmd
}
