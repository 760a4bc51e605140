package main

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/scorer/builtin"
	"github.com/modpipe/modpipe/internal/ui/console"
	"github.com/modpipe/modpipe/internal/ui/report"
)

// app holds what all commands share.
type app struct {
	// Console is set once the flags have been read.
	*console.Console

	databaseURL         string
	noMigrate, json     bool
	logLevel, logFormat string

	// started is set once the command line has been accepted.
	started bool
	// fromEnv holds the flags that were set by the environment.
	fromEnv map[string]bool
	closers []func()
}

// usageError is a mistake on the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{error: fmt.Errorf(format, args...)} }

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "modpipe",
		Short: "Moderate content in bulk, and keep the scores",
		Long: `modpipe sends posts from Kafka or from files to OpenAI's moderation endpoint, within the account's
limits, and keeps the flags and scores in Postgres. Start with: modpipe demo

Every flag is also an environment variable: --batch-size is MODPIPE_BATCH_SIZE.`,
		Version: version(), SilenceErrors: true, SilenceUsage: true,
		PersistentPreRunE: a.prepare,
	}
	flags := root.PersistentFlags()
	flags.StringVar(&a.databaseURL, "database-url", "",
		"Postgres `URL` (also DATABASE_URL); without one, all commands but run use a private Postgres")
	flags.BoolVar(&a.noMigrate, "no-migrate", false, "fail instead of applying pending migrations")
	flags.BoolVar(&a.json, "json", false, "print the report as JSON")
	flags.Var(newChoice(&a.logLevel, "info", "debug", "warn", "error"), "log-level", "least severe log level to print")
	flags.Var(newChoice(&a.logFormat, "text", "json"), "log-format", "form of the log on stderr")

	cobra.EnableCommandSorting = false
	for _, group := range []struct {
		id       string
		commands []*cobra.Command
	}{
		{id: "Score", commands: []*cobra.Command{
			a.demoCommand(), a.runCommand(), a.backfillCommand(), a.rescoreCommand(),
		}},
		{id: "Operate", commands: []*cobra.Command{
			a.migrateCommand(), a.statusCommand(), a.doctorCommand(), a.deadLettersCommand(),
			a.eraseCommand(), a.pruneCommand(), a.standInCommand(), a.versionCommand(),
		}},
		{id: "Analyse", commands: []*cobra.Command{
			a.statsCommand(), a.exportCommand(), a.labelsCommand(), a.scoresCommand(),
			a.calibrateCommand(), a.policyCommand(), a.whatIfCommand(), a.qualityCommand(), a.driftCommand(),
			a.serveCommand(),
		}},
	} {
		root.AddGroup(&cobra.Group{ID: group.id, Title: group.id + ":"})
		for _, cmd := range group.commands {
			cmd.GroupID = group.id
			root.AddCommand(cmd)
		}
	}
	groupFlagsInHelp(root)
	return root
}

// parent returns a command that only holds others.
func parent(use, short string, children ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: cobra.NoArgs}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var names []string
		for _, child := range cmd.Commands() {
			names = append(names, child.Name())
		}
		return usagef("%s needs one of: %s", use, strings.Join(names, ", "))
	}
	cmd.AddCommand(children...)
	return cmd
}

// prepare runs before every command. It completes and checks the flags, and opens the log.
func (a *app) prepare(cmd *cobra.Command, _ []string) error {
	if err := a.bindEnvironment(cmd); err != nil {
		return err
	}
	if err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups()); err != nil {
		return err
	}
	var level slog.Level
	_ = level.UnmarshalText([]byte(a.logLevel)) // the flag takes only valid levels
	a.Console = console.New(level, a.logFormat == "json")
	if model := cmd.Flag("model"); model != nil && model.Value.String() == builtin.Name && cmd.Name() != "run" {
		a.speakPlainly(cmd) // A worker's log keeps its form, since programs read it.
	}
	a.started = true
	return nil
}

// speakPlainly turns the log into sentences for a trial. It returns false if the user has chosen a log's level or form.
func (a *app) speakPlainly(cmd *cobra.Command) bool {
	if cmd.Flags().Changed("log-level") || cmd.Flags().Changed("log-format") {
		return false
	}
	a.Log = console.PlainLog(slog.LevelInfo)
	return true
}

// onClose registers clean-up for the command's end. The last one runs first.
func (a *app) onClose(closer func()) { a.closers = append(a.closers, closer) }

func (a *app) close() {
	for _, closer := range slices.Backward(a.closers) {
		closer()
	}
}

// notify can be handed out while the flags are bound, unlike Notify, whose Console does not exist yet.
func (a *app) notify(message string) { a.Notify(message) }

// printReport writes a report: value with --json, and otherwise what render makes of it.
func printReport[T any](a *app, value T, render func(*report.Page, T)) error {
	return console.Print(a.Console, a.json, value, render)
}
