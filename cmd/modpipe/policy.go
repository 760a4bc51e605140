package main

import (
	"cmp"
	"time"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) policyCommand() *cobra.Command {
	return parent("policy", "Keep versions of per-category review and block thresholds", a.savePolicyCommand(), a.listPoliciesCommand(), a.showPolicyCommand())
}

func (a *app) savePolicyCommand() *cobra.Command {
	return &cobra.Command{
		Use: "save [NAME] FILE", Short: "Store a policy file as the next version of its name", Args: cobra.RangeArgs(1, 2),
		Long: `The file is YAML or JSON. Without NAME, it needs a name of its own:

  name: main
  model: omni-moderation-latest
  thresholds:
    harassment: {review: 0.4, block: 0.9}`,
		RunE: func(cmd *cobra.Command, args []string) error {
			p, err := readPolicy(args[len(args)-1])
			if err != nil {
				return err
			}
			if len(args) == 2 {
				p.Name = args[0]
			} else if p.Name == "" {
				return usagef("the file has no name: add one, or run modpipe policy save NAME %s", args[0])
			}
			db, err := a.openAnalysis(cmd.Context(), migrates)
			if err != nil {
				return err
			}
			if p, err = db.SavePolicy(cmd.Context(), p); err != nil {
				return err
			}
			return printReport(a, p, func(page *report.Page, p analysis.Policy) {
				page.Line("Saved %s, for %s revision %d.", p, p.Model, p.Revision)
			})
		},
	}
}

func (a *app) listPoliciesCommand() *cobra.Command {
	return &cobra.Command{
		Use: "list", Short: "List all versions of all policies", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			db, err := a.openAnalysis(cmd.Context(), reads)
			if err != nil {
				return err
			}
			all, err := db.Policies(cmd.Context())
			if err != nil {
				return err
			}
			return printReport(a, all, func(page *report.Page, all []analysis.Policy) {
				if len(all) == 0 {
					page.Line("There is no policy yet. modpipe policy save and modpipe calibrate --save make one.")
					return
				}
				rows := [][]string{{"POLICY", "MODEL", "SAVED (UTC)", "NOTE"}}
				for _, p := range all {
					rows = append(rows, []string{p.String(), analysis.Model{Name: p.Model, Revision: p.Revision}.String(),
						p.CreatedAt.UTC().Format(time.DateTime), cmp.Or(report.Excerpt(p.Note, 90), "-")})
				}
				page.Table(rows...)
			})
		},
	}
}

func (a *app) showPolicyCommand() *cobra.Command {
	return &cobra.Command{
		Use: "show NAME[@VERSION]", Short: "Print a policy as a file that policy save takes", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			db, err := a.openAnalysis(cmd.Context(), reads)
			if err != nil {
				return err
			}
			p, err := db.Policy(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			if a.json {
				return printReport(a, p, nil)
			}
			encoder := yaml.NewEncoder(data{a})
			encoder.SetIndent(2)
			return cmp.Or(encoder.Encode(p), encoder.Close())
		},
	}
}
