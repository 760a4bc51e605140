package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/modpipe/modpipe/internal/job"
	"github.com/modpipe/modpipe/internal/ui/report"
)

// app holds what all commands share.
type app struct {
	stdout, stderr *os.File
	log            *slog.Logger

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

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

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
			a.calibrateCommand(), a.policyCommand(), a.whatIfCommand(), a.driftCommand(), a.serveCommand(),
		}},
	} {
		root.AddGroup(&cobra.Group{ID: group.id, Title: group.id + ":"})
		for _, cmd := range group.commands {
			cmd.GroupID = group.id
			root.AddCommand(cmd)
		}
	}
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
	var w io.Writer = a.stderr
	if isTerminal(a.stderr) {
		w = lineClearer{a.stderr}
	}
	options := &slog.HandlerOptions{Level: level}
	a.log = slog.New(slog.NewTextHandler(w, options))
	if a.logFormat == "json" {
		a.log = slog.New(slog.NewJSONHandler(w, options))
	}
	a.started = true
	return nil
}

// onClose registers clean-up for the command's end. The last one runs first.
func (a *app) onClose(closer func()) { a.closers = append(a.closers, closer) }

func (a *app) close() {
	for _, closer := range slices.Backward(a.closers) {
		closer()
	}
}

// notify tells the user of a decision that was made for them.
func (a *app) notify(message string) {
	if a.logFormat == "json" {
		a.log.Warn(message)
	} else {
		fmt.Fprintln(a.stderr, report.Safe(message))
	}
}

// progress shows long jobs as a bar on a terminal, and as log lines elsewhere.
func (a *app) progress() job.Progress {
	if isTerminal(a.stderr) && a.logFormat == "text" {
		return report.Progress(a.stderr, a.log)
	}
	return report.Progress(nil, a.log)
}

var errStdoutClosed = errors.New("the reader of stdout has left")

// data is stdout for data that holds users' text. On a terminal, nothing in it can act as a control.
type data struct{ *app }

func (d data) Write(p []byte) (int, error) {
	text := p
	if isTerminal(d.stdout) {
		text = []byte(report.SafeLines(string(p)))
	}
	if _, err := d.stdout.Write(text); errors.Is(err, syscall.EPIPE) {
		return 0, errStdoutClosed
	} else if err != nil {
		return 0, err
	}
	return len(p), nil
}

// printReport writes a report: value with --json, and otherwise what render makes of it.
func printReport[T any](a *app, value T, render func(*report.Page, T)) error {
	if a.json {
		encoder := json.NewEncoder(data{a})
		encoder.SetIndent("", "  ")
		return encoder.Encode(value)
	}
	var page report.Page
	render(&page, value)
	_, err := page.WriteTo(data{a})
	return err
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// lineClearer removes a progress bar before each log line.
type lineClearer struct{ io.Writer }

func (w lineClearer) Write(p []byte) (int, error) {
	_, err := w.Writer.Write(append([]byte("\r\x1b[K"), p...))
	return len(p), err
}
