// Command modpipe moderates content in bulk and keeps the scores in Postgres.
//
// This package holds flags and help. A command builds a config, makes one call, and prints the result.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/ui/console"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func main() {
	ctx, cancel := context.WithCancel(context.Background())
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) { // as under nohup
		signal.Notify(signals, syscall.SIGHUP)
	}
	// A closed pipe becomes an error, so that a private Postgres is still stopped.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	go func() {
		<-signals
		fmt.Fprintln(os.Stderr, "modpipe: stopping; a second signal exits at once")
		cancel()
		<-signals
		os.Exit(1)
	}()
	os.Exit(run(ctx, os.Args[1:]))
}

// run returns the exit code: 0 done, 1 failed, 2 wrong usage.
func run(ctx context.Context, args []string) int {
	a := new(app)
	root := a.rootCommand()
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	a.close()
	if err == nil || errors.Is(err, console.ErrClosed) {
		return 0
	}
	if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		err = errors.New("interrupted; nothing is lost, and the same command continues")
	}
	fmt.Fprintln(os.Stderr, "modpipe:", report.SafeLines(db.Explain(err)))
	if _, wrongUsage := errors.AsType[usageError](err); wrongUsage || !a.started {
		fmt.Fprintf(os.Stderr, "See: %s --help\n", cmd.CommandPath())
		return 2
	}
	return 1
}
