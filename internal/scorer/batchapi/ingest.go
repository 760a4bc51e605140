package batchapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/scorer/openai"
	"github.com/modpipe/modpipe/pipeline"
)

// operatorStatuses are those of denials that no input causes: of the account's billing, or of a model without scores.
var operatorStatuses = []int{http.StatusOK, http.StatusPaymentRequired, http.StatusTooManyRequests}

// ingestion reads the answers of one job.
type ingestion struct {
	*runner
	// works is set once any line has been answered. Without that, no input is blamed.
	works, progressed bool
	failures          map[int]*pipeline.Error
	// mirrored holds the probes of an input's size that passed.
	mirrored map[string]bool
	// denial may be the operator's fault, and certain is so even if other lines passed.
	denial, certain *pipeline.Error
}

// ingest puts a job's answers into the cache, joined on custom_id, and reports whether there were any.
// It returns a *pipeline.Error, and only that, if the job was read and shows a fault of the operator.
func (r *runner) ingest(ctx context.Context, b openai.Batch) (progressed bool, err error) {
	in := &ingestion{runner: r, failures: map[int]*pipeline.Error{}, mirrored: map[string]bool{}}
	for _, id := range []string{b.OutputFileID, b.ErrorFileID} {
		if id == "" {
			continue
		}
		err := r.retry(ctx, "read the batch's answers", func() error {
			return r.Client.ReadAnswers(ctx, id, func(a openai.BatchAnswer) error { return in.take(ctx, a) })
		})
		switch {
		case openai.NotFound(err):
			r.Logger.Warn("the batch's answers are gone; submitting its inputs again", "batch", b.ID)
		case ctx.Err() != nil:
			return false, ctx.Err()
		case err != nil:
			return false, errors.New(err.Error()) // This hides any *pipeline.Error, so that the job stays open.
		}
	}
	switch {
	case in.certain != nil:
		return in.progressed, in.certain
	case !in.works && in.denial != nil:
		return false, in.denial
	case !in.works:
		return false, nil
	}
	for line, failure := range in.failures {
		if err := in.strike(ctx, line, failure); err != nil {
			return false, err
		}
	}
	return in.progressed, nil
}

func (in *ingestion) take(ctx context.Context, a openai.BatchAnswer) error {
	in.works = in.works || len(a.Results) > 0
	if a.Err != nil && (a.Err.Fault == pipeline.Denied || a.Err.Fault == pipeline.Rejected && a.CustomID == probeID) {
		in.denial = a.Err
		if slices.Contains(operatorStatuses, a.Err.Status) {
			in.certain = a.Err
		}
	}
	if a.Err != nil {
		in.setback = a.Err
	}
	if a.Err != nil && a.CustomID == probeID && a.Err.Detail != "" {
		in.Logger.Warn("the batch failed even on a harmless text", "reason", a.Err.Detail)
	}
	if a.Results == nil && a.Err == nil {
		return nil
	}
	line, ok := lineOf(a.CustomID)
	if !ok {
		in.mirrored[a.CustomID] = len(a.Results) > 0
		return nil // This line is a probe.
	}
	if a.Err != nil {
		in.failures[line] = a.Err
		return nil //nolint:nilerr // a line's failure is an answer, not a failure to read
	}
	request := db.BatchLine{Owner: in.Owner, Number: line}
	keys, err := db.BatchLineKeys(ctx, in.Pool, request)
	if err != nil || len(keys) == 0 { // There are no keys if an earlier run took this line.
		return err
	}
	if len(keys) != len(a.Results) {
		in.failures[line] = &pipeline.Error{Message: fmt.Sprintf("the reply has %d results for %d inputs",
			len(a.Results), len(keys))}
		return nil
	}
	results := map[pipeline.Key]*pipeline.Result{}
	for i, key := range keys {
		a.Results[i].Revision = in.Revision(a.Results[i].Model)
		results[key] = &a.Results[i]
	}
	cache := in.Cache
	if line >= imageLines {
		cache = in.private
	}
	if err := cache.Put(ctx, results); err != nil {
		return err
	}
	in.progressed = true
	return db.RemoveBatchLine(ctx, in.Pool, request)
}

func lineOf(customID string) (int, bool) {
	line, err := strconv.ParseInt(customID, 10, 32)
	return int(line), err == nil
}

// strike counts a line's failure against its inputs. A round can take a day, so a refused array is
// not halved: its inputs go alone, and a lone input is given up at its first refusal.
func (in *ingestion) strike(ctx context.Context, line int, failure *pipeline.Error) error {
	reason := strings.ToValidUTF8(strings.ReplaceAll(cmp.Or(failure.Detail, failure.Message), "\x00", ""), "")
	f := db.BatchFailure{Strikes: 1, MaxStrikes: throttledAt, GiveUpAt: refusedAt, Reason: reason}
	switch failure.Fault {
	case pipeline.Rejected, pipeline.TooLarge:
		f.Strikes = aloneAt
		f.GiveUpAt = 0
	case pipeline.Unfetched:
		f.GiveUpAt = unfetchedAt
		in.lastUnfetched = time.Now()
	case pipeline.Throttled:
		f.GiveUpAt = throttledAt
		if !in.mirrored[mirrorOf(line)] {
			f.MaxStrikes = aloneAt // The quota may be the cause, so the input travels alone but is cleared of blame.
		}
	default:
	}
	in.progressed = in.progressed || f.MaxStrikes >= f.GiveUpAt
	if err := db.StrikeBatchLine(ctx, in.Pool, db.BatchLine{Owner: in.Owner, Number: line}, f); err != nil {
		return fmt.Errorf("record a failed request: %w", err)
	}
	return nil
}
