package console

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/modpipe/modpipe/internal/ui/report"
)

// PlainLog returns a log for someone who is trying modpipe: sentences from level up, without times and field syntax.
func PlainLog(level slog.Level) *slog.Logger { return slog.New(plain{level: level}) }

// plain is a slog.Handler.
type plain struct {
	level slog.Level
	attrs []slog.Attr
}

func (h plain) Enabled(_ context.Context, level slog.Level) bool { return level >= h.level }

func (h plain) WithGroup(string) slog.Handler { return h }

func (h plain) WithAttrs(attrs []slog.Attr) slog.Handler {
	return plain{level: h.level, attrs: slices.Concat(h.attrs, attrs)}
}

func (h plain) Handle(_ context.Context, r slog.Record) error {
	line := map[slog.Level]string{slog.LevelWarn: "Warning: ", slog.LevelError: "Error: "}[r.Level] + r.Message
	var details []string
	for _, attr := range slices.Concat(h.attrs, slices.Collect(r.Attrs)) {
		details = append(details, fmt.Sprintf("%s: %v", attr.Key, attr.Value.Resolve()))
	}
	if len(details) > 0 {
		line += " (" + strings.Join(details, ", ") + ")"
	}
	_, err := fmt.Fprintln(logWriter(), report.Safe(line))
	return err
}
