// Package console is a command's standard output and error. A Console writes data and reports to the first, and the
// log, notices and progress to the second, in the form that suits a terminal or a pipe.
package console

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"syscall"

	"golang.org/x/term"

	"github.com/modpipe/modpipe/internal/job"
	"github.com/modpipe/modpipe/internal/ui/report"
)

// ErrClosed is returned once the reader of stdout has left, as head does.
var ErrClosed = errors.New("the reader of stdout has left")

// Console is an io.Writer for data that holds users' text. On a terminal, nothing in it can act as a control.
type Console struct {
	Log     *slog.Logger
	JSONLog bool
}

// New returns a console whose log starts at level, and is JSON or text.
func New(level slog.Level, jsonLog bool) *Console {
	w := logWriter()
	options := &slog.HandlerOptions{Level: level}
	if jsonLog {
		return &Console{Log: slog.New(slog.NewJSONHandler(w, options)), JSONLog: true}
	}
	return &Console{Log: slog.New(slog.NewTextHandler(w, options))}
}

// Notify tells the user of a decision that was made for them.
func (c *Console) Notify(message string) {
	if c.JSONLog {
		c.Log.Warn(message)
	} else {
		fmt.Fprintln(os.Stderr, report.Safe(message))
	}
}

// Progress shows long jobs as a bar on a terminal, and as log lines elsewhere.
func (c *Console) Progress() job.Progress {
	if IsTerminal(os.Stderr) && !c.JSONLog {
		return report.Progress(os.Stderr, c.Log)
	}
	return report.Progress(nil, c.Log)
}

func (*Console) Write(p []byte) (int, error) {
	text := p
	if IsTerminal(os.Stdout) {
		text = []byte(report.SafeLines(string(p)))
	}
	if _, err := os.Stdout.Write(text); errors.Is(err, syscall.EPIPE) {
		return 0, ErrClosed
	} else if err != nil {
		return 0, err
	}
	return len(p), nil
}

// Print writes a report: value itself if asJSON, and otherwise what render makes of it.
func Print[T any](c *Console, asJSON bool, value T, render func(*report.Page, T)) error {
	if asJSON {
		encoder := json.NewEncoder(c)
		encoder.SetIndent("", "  ")
		return encoder.Encode(value)
	}
	var page report.Page
	render(&page, value)
	_, err := page.WriteTo(c)
	return err
}

// IsTerminal reports whether a person is reading f.
func IsTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

func logWriter() io.Writer {
	if IsTerminal(os.Stderr) {
		return lineClearer{Writer: os.Stderr}
	}
	return os.Stderr
}

// lineClearer removes a progress bar before each log line.
type lineClearer struct{ io.Writer }

func (w lineClearer) Write(p []byte) (int, error) {
	_, err := w.Writer.Write(append([]byte("\r\x1b[K"), p...))
	return len(p), err
}
