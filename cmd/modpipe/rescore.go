package main

import (
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job/rescore"
	"github.com/modpipe/modpipe/internal/scorer"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) rescoreCommand() *cobra.Command {
	var plan db.RescorePlan
	var scoring scorer.Config
	cmd := &cobra.Command{
		Use: "rescore", Short: "Score stored texts again, under a new model or revision", Args: cobra.NoArgs,
		Long: `Checks for a change of model first, ` +
			`then scores the posts whose current result is of another model or revision.
The old results stay in result_history. After an interruption the same command continues.`,
		Example: "  modpipe rescore --sample 2000 --labelled",
		RunE: func(cmd *cobra.Command, _ []string) error {
			session, err := a.openSession(cmd.Context(), scoring)
			if err != nil {
				return err
			}
			result, err := rescore.Run(cmd.Context(), session, plan, a.Progress())
			if err != nil {
				return err
			}
			return printReport(a, result, report.Rescore)
		},
	}
	flags := cmd.Flags()
	bindPosts(flags, &plan.Scope)
	flags.Var(newCount(&plan.Sample, "", 1), "sample", "only this many posts, drawn at random")
	flags.BoolVar(&plan.Labelled, "labelled", false, "only the labelled posts, beside any --sample")
	flags.BoolVar(&plan.Incomplete, "incomplete", false,
		"try the posts with an unscored image again, under the same model too")
	bindScoring(flags, &scoring)
	cmd.MarkFlagsMutuallyExclusive("incomplete", "sample")
	cmd.MarkFlagsMutuallyExclusive("incomplete", "labelled")
	return cmd
}
