package console

import (
	"context"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/modpipe/modpipe/internal/ui/report"
)

// patience is how long a terminal waits for an exact answer before it shows an estimate.
const patience = 2 * time.Second

// Meanwhile shows a terminal an estimate, and then the time that has passed, unless stop is called soon.
func (c *Console) Meanwhile(ctx context.Context, estimate func(context.Context, *report.Page) error) (stop func()) {
	if !IsTerminal(os.Stderr) || c.JSONLog {
		return func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	start := time.Now()
	var shown sync.WaitGroup
	shown.Go(func() {
		if !wait(ctx, patience) {
			return
		}
		var page report.Page
		page.Line("An estimate, while every post is counted (--estimate stops here):")
		page.Gap()
		if estimate(ctx, &page) == nil {
			_, _ = page.WriteTo(os.Stderr) // Without stderr, there is nobody to tell.
			fmt.Fprintln(os.Stderr)
		}
		for ok := true; ok; ok = wait(ctx, time.Second) {
			fmt.Fprintf(os.Stderr, "\rCounting every post: %s so far\x1b[K", time.Since(start).Round(time.Second))
		}
		fmt.Fprint(os.Stderr, "\r\x1b[K")
	})
	return func() {
		cancel()
		shown.Wait()
	}
}

// wait reports whether the time passed before ctx ended.
func wait(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
