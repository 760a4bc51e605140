// Package rescore scores stored texts again, under the model and revision that answer now. Run returns a Result.
package rescore

import (
	"context"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job"
	"github.com/modpipe/modpipe/internal/scorer"
	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

// Result says what a rescore did.
type Result struct {
	job.Summary
	Model    string `json:"model"`
	Revision int    `json:"revision"`
	// Done had a result of this revision already. NoText cannot be scored again: they have images, or no stored text.
	Done   int64 `json:"already_done"`
	NoText int64 `json:"without_text"`
	// OnlyIncomplete repeats the plan's Incomplete. NoText then counts the posts whose text or URLs were not kept.
	OnlyIncomplete bool `json:"-"`
}

// Run checks for a change of model, and then scores the plan's posts whose result is of another model or revision,
// or the incomplete ones.
func Run(ctx context.Context, session *scorer.Session, plan db.RescorePlan, progress job.Progress) (*Result, error) {
	if err := session.Join(ctx, scorer.Bulk); err != nil {
		return nil, err
	}
	if err := session.Watcher.MakeDue(ctx); err != nil {
		return nil, err
	}
	engine, err := session.BulkEngine(ctx, "rescore")
	if err != nil {
		return nil, err
	}
	if plan.Model, err = engine.Check(ctx); err != nil {
		return nil, err
	}
	plan.Revision = session.Watcher.Revision(plan.Model)
	posts, err := db.OpenRescore(ctx, session.Pool, plan)
	if err != nil {
		return nil, err
	}
	run := func() error { return engine.Run(ctx, source{Rescore: posts}) }
	err = progress.Watch("rescore", posts.Pending, engine.Stats, run)
	if err == nil {
		err = posts.Finish(ctx)
	}
	return &Result{
		Summary: job.SummaryOf(engine.Stats()), Model: plan.Model, Revision: plan.Revision,
		Done: posts.Done, NoText: posts.NoText, OnlyIncomplete: plan.Incomplete,
	}, err
}

// source keeps the placeholders that an earlier release stored as text from being sent.
type source struct{ *db.Rescore }

func (s source) Read(ctx context.Context) ([]*pipeline.Message, error) {
	messages, err := s.Rescore.Read(ctx)
	for _, m := range messages {
		record.DropUnavailable(m)
	}
	return messages, err
}
