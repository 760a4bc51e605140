package main

import (
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/job/demo"
	"github.com/modpipe/modpipe/internal/scorer"
	"github.com/modpipe/modpipe/internal/ui/console"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) demoCommand() *cobra.Command {
	var c demo.Config
	var keep bool
	var addr string
	cmd := &cobra.Command{
		Use: "demo [FILE]", Short: "Try the whole pipeline, with no key and no set-up", Args: cobra.MaximumNArgs(1),
		Long: `Starts an embedded Kafka broker, a temporary Postgres and an endpoint with the built-in model, and runs
sample posts or your file through the same worker as run.
It ignores DATABASE_URL, and without --live also the key and the base URL.
Warnings are shown as sentences; --log-level or --log-format gives the log instead.`,
		Example: "  modpipe demo\n  modpipe demo my-posts.csv --keep",
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if a.fromEnv["database-url"] {
				a.databaseURL = ""
			}
			if !c.Live && cmd.Flags().Changed("base-url") && !a.fromEnv["base-url"] {
				return usagef("--base-url needs --live; without it the demo uses the built-in model")
			}
			if !c.Live {
				c.Scoring.APIKey = "none" // the user's key and headers are not even read
				if !cmd.Flags().Changed("tier") || a.fromEnv["tier"] {
					c.Scoring.Tier = scorer.None
				}
			}
			plain := a.speakPlainly(cmd)
			c.DatabaseURL, c.NoMigrate, c.Postgres = a.databaseURL, a.noMigrate, a.localOptions()
			c.Logger, c.Files.Progress = a.Log, a.Progress()
			if plain { // The report tells the story, and needs only the services' warnings beside it.
				a.Log = console.PlainLog(slog.LevelWarn)
				c.Logger = a.Log
			}
			if keep {
				if c.Dashboard, err = a.listenForDashboard(cmd.Context(), addr, ""); err != nil {
					return err
				}
			}
			if err := prepareScoring(&c.Scoring); err != nil {
				return err
			}
			c.Show = func(r demo.Result) error { return printReport(a, r, report.Demo) }
			return demo.Run(cmd.Context(), c, args)
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&c.Live, "live", false, "use the real endpoint, with OPENAI_API_KEY")
	flags.BoolVar(&keep, "keep", false, "leave the services and the dashboard running until Ctrl-C")
	flags.StringVar(&addr, "listen", "127.0.0.1:0", "`ADDR` of the dashboard, with --keep")
	flags.StringVar(&c.Files.Source, "source", "", "`NAME` to store the posts under (default the file's name)")
	a.bindArchive(flags, &c.Files.Options)
	bindFields(flags, &c.Files.Fields)
	bindScoring(flags, &c.Scoring)
	return cmd
}
