package main

import (
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/ui/report"
	"github.com/modpipe/modpipe/internal/ui/words"
	"github.com/modpipe/modpipe/store"
)

type migrateReport struct {
	Applied int `json:"applied"`
	// Built is set if the summaries or their indexes were built.
	Built bool `json:"summaries_built,omitempty"`
}

func (a *app) migrateCommand() *cobra.Command {
	var rebuild bool
	cmd := &cobra.Command{
		Use: "migrate", Short: "Create or upgrade the schema modpipe", Args: cobra.NoArgs,
		Long: `Commands that write apply migrations by themselves, unless they are given --no-migrate. On a large
database, only this one goes on to build the reports' summaries.
That can run beside workers, and be interrupted.`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			pool, err := a.connect(cmd.Context())
			if err != nil {
				return err
			}
			applied, err := store.Migrate(cmd.Context(), pool)
			if err != nil {
				return err
			}
			// Workers of an earlier release may have stored more of these since the migration.
			mended, err := db.MendRespelled(cmd.Context(), pool)
			if err != nil {
				return err
			}
			if mended > 0 {
				a.Log.Info("gave respelled categories their usual names", "results", mended)
			}
			built, err := a.buildSummaries(cmd.Context(), pool, rebuild)
			if err != nil {
				return err
			}
			return printReport(a, migrateReport{Applied: applied, Built: built}, func(p *report.Page, r migrateReport) {
				p.Line("Applied %s; the schema is current.", words.Of(r.Applied, "migration"))
			})
		},
	}
	cmd.Flags().BoolVar(&rebuild, "rebuild", false, "build the reports' summaries again from the results")
	return cmd
}
