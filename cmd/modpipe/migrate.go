package main

import (
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/ui/report"
	"github.com/modpipe/modpipe/store"
)

type migrateReport struct {
	Applied int `json:"applied"`
}

func (a *app) migrateCommand() *cobra.Command {
	return &cobra.Command{
		Use: "migrate", Short: "Create or upgrade the schema modpipe", Args: cobra.NoArgs,
		Long: "Commands that write do this by themselves, unless they are given --no-migrate.",
		RunE: func(cmd *cobra.Command, _ []string) error {
			pool, err := a.connect(cmd.Context())
			if err != nil {
				return err
			}
			applied, err := store.Migrate(cmd.Context(), pool)
			if err != nil {
				return err
			}
			return printReport(a, migrateReport{applied}, func(p *report.Page, r migrateReport) {
				p.Line("Applied %d migrations; the schema is current.", r.Applied)
			})
		},
	}
}
