package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/ui/report"
)

type rescoreReport struct {
	summary
	Model    string `json:"model"`
	Revision int    `json:"revision"`
	// Done had a result of this revision already. NoText cannot be scored again: they have images, or no stored text.
	Done   int64 `json:"already_done"`
	NoText int64 `json:"without_text"`
}

func (a *app) rescoreCommand() *cobra.Command {
	var plan analysis.RescorePlan
	var score scoreOptions
	cmd := &cobra.Command{
		Use: "rescore", Short: "Score stored texts again, under a new model or revision", Args: cobra.NoArgs,
		Long: `Checks for a change of model first, then scores the posts whose current result is of another model or revision.
The old results stay in result_history. After an interruption the same command continues.`,
		Example: "  modpipe rescore --sample 2000 --labelled",
		RunE:    func(cmd *cobra.Command, _ []string) error { return a.rescore(cmd.Context(), plan, &score) },
	}
	flags := cmd.Flags()
	bindPosts(flags, &plan.Scope)
	flags.Var(newCount(&plan.Sample, "", 1), "sample", "only this many posts, drawn at random")
	flags.BoolVar(&plan.Labelled, "labelled", false, "only the labelled posts, beside any --sample")
	score.bind(flags)
	return cmd
}

func (a *app) rescore(ctx context.Context, plan analysis.RescorePlan, o *scoreOptions) error {
	s, err := a.newScoring(o)
	if err != nil {
		return err
	}
	pool, err := a.openDatabase(ctx, writes)
	if err != nil {
		return err
	}
	if err := s.join(ctx, pool, false); err != nil {
		return err
	}
	if err := s.watcher.MakeDue(ctx); err != nil {
		return err
	}
	engine, err := s.bulkEngine(ctx, "rescore")
	if err != nil {
		return err
	}
	if plan.Model, err = engine.Check(ctx); err != nil {
		return err
	}
	plan.Revision = s.watcher.Revision(plan.Model)
	posts, err := analysis.New(pool).Rescore(ctx, plan)
	if err != nil {
		return err
	}
	if err := a.showProgress("rescore", engine, posts.Pending, func() error { return engine.Run(ctx, posts) }); err != nil {
		return err
	}
	return printReport(a, rescoreReport{summaryOf(engine.Stats()), plan.Model, plan.Revision, posts.Done, posts.NoText}, func(p *report.Page, r rescoreReport) {
		p.Line("Scoring with %s revision %d, which %s of the posts had already.", r.Model, r.Revision, report.Count(r.Done))
		if r.render(p); r.NoText > 0 {
			p.Line("%s posts cannot be scored again: they have images, or their text was not stored.", report.Count(r.NoText))
		}
	})
}
