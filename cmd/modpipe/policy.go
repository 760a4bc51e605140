package main

import (
	"cmp"
	"context"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/analysis/policy"
	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) policyCommand() *cobra.Command {
	return parent("policy", "Keep versions of per-category review and block thresholds",
		a.savePolicyCommand(), a.listPoliciesCommand(), a.showPolicyCommand())
}

func (a *app) savePolicyCommand() *cobra.Command {
	return &cobra.Command{
		Use: "save [NAME] FILE", Short: "Store a policy file as the next version of its name",
		Args: cobra.RangeArgs(1, 2),
		Long: `The file is YAML or JSON. Without NAME, it needs a name of its own:

  name: main
  model: omni-moderation-latest
  thresholds:
    harassment: {review: 0.4, block: 0.9}`,
		RunE: func(cmd *cobra.Command, args []string) error {
			p, err := policy.ReadFile(args[len(args)-1])
			if err != nil {
				return err
			}
			if len(args) == 2 {
				p.Name = args[0]
			} else if p.Name == "" {
				return usagef("the file has no name: add one, or run modpipe policy save NAME %s", args[0])
			}
			pool, err := a.openDatabase(cmd.Context(), migrates)
			if err != nil {
				return err
			}
			if p, err = analysis.SavePolicy(cmd.Context(), pool, p); err != nil {
				return err
			}
			return printReport(a, p, report.SavedPolicy)
		},
	}
}

func (a *app) listPoliciesCommand() *cobra.Command {
	return &cobra.Command{
		Use: "list", Short: "List all versions of all policies", Args: cobra.NoArgs,
		RunE: a.withPool(reads, func(ctx context.Context, pool *pgxpool.Pool, _ []string) error {
			all, err := db.ListPolicies(ctx, pool)
			if err != nil {
				return err
			}
			return printReport(a, all, report.Policies)
		}),
	}
}

func (a *app) showPolicyCommand() *cobra.Command {
	return &cobra.Command{
		Use: "show NAME[@VERSION]", Short: "Print a policy as a file that policy save takes", Args: cobra.ExactArgs(1),
		RunE: a.withPool(reads, func(ctx context.Context, pool *pgxpool.Pool, args []string) error {
			p, err := db.ReadPolicy(ctx, pool, args[0])
			if err != nil {
				return err
			}
			if a.json {
				return printReport(a, p, nil)
			}
			encoder := yaml.NewEncoder(a.Console)
			encoder.SetIndent(2)
			return cmp.Or(encoder.Encode(p), encoder.Close())
		}),
	}
}
