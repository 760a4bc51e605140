package main

import (
	"context"

	"github.com/spf13/pflag"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func bindEstimate(flags *pflag.FlagSet, estimate *bool) {
	flags.BoolVar(estimate, "estimate", false, "answer at once from a sample of the scores, with intervals")
}

// estimateOrExact returns the estimate if that is asked for. Otherwise it returns the exact answer, and a terminal
// shows the estimate while that is slow to come.
func estimateOrExact[T any](
	ctx context.Context, a *app, estimate bool,
	ask func(context.Context, db.Effort) (T, error), render func(*report.Page, T),
) (T, error) {
	if estimate {
		return ask(ctx, db.Estimate)
	}
	stop := a.Meanwhile(ctx, func(ctx context.Context, page *report.Page) error {
		first, err := ask(ctx, db.Estimate)
		if err == nil {
			render(page, first)
		}
		return err
	})
	defer stop()
	return ask(ctx, db.Exact)
}
