package web

import (
	"cmp"
	"context"
	"slices"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/db"
)

const (
	defaultCategory = "harassment"
	maxPage         = 100
	maxOffset       = 10_000
	driftSample     = 10_000
)

type catalogReply struct {
	analysis.Catalog
	// Policies holds each policy's newest version.
	Policies []analysis.Policy `json:"policies"`
	// Changed is the newest revision, if the model has changed and thresholds may not have followed.
	Changed *analysis.Model `json:"model_changed"`
}

func (s *server) catalog(ctx context.Context, _ *request) (c catalogReply, err error) {
	if c.Catalog, err = s.db.Catalog(ctx); err != nil {
		return c, err
	}
	all, err := s.db.Policies(ctx)
	c.Policies = slices.CompactFunc(all, func(a, b analysis.Policy) bool { return a.Name == b.Name })
	c.Changed = c.Catalog.Changed(c.Policies)
	return c, err
}

func (s *server) stats(ctx context.Context, r *request) (analysis.Stats, error) {
	scope := r.scope()
	if r.err != nil {
		return analysis.Stats{}, r.err
	}
	return s.db.Stats(ctx, scope, analysis.StatsOptions{})
}

func (s *server) status(ctx context.Context, _ *request) (db.Fleet, error) {
	return db.ReadFleet(ctx, s.pool)
}

// subject follows the reading of all other parameters, since it reports their mistakes too.
func (s *server) subject(ctx context.Context, r *request) (analysis.Subject, error) {
	scope := r.scope()
	if r.err != nil {
		return analysis.Subject{}, r.err
	}
	return s.db.Pin(ctx, scope, cmp.Or(r.query.Get("category"), defaultCategory))
}

type queueReply struct {
	analysis.Subject
	Posts []analysis.Post `json:"posts"`
}

func (s *server) queue(ctx context.Context, r *request) (reply queueReply, err error) {
	q := analysis.Queue{Order: cmp.Or(r.query.Get("order"), analysis.HighestFirst), Threshold: *cmp.Or(r.fraction("threshold"), new(0.5)),
		Offset: r.count("offset", 0, maxOffset), Limit: r.count("limit", 25, maxPage), All: r.query.Get("all") == "true"}
	if reply.Subject, err = s.subject(ctx, r); err == nil {
		reply.Posts, err = s.db.Queue(ctx, reply.Subject, q)
	}
	return reply, err
}

func (s *server) find(ctx context.Context, r *request) (reply queueReply, err error) {
	reply.Sources, reply.Category = r.scope().Sources, analysis.Canonical(cmp.Or(r.query.Get("category"), defaultCategory))
	if r.query.Get("id") == "" {
		r.invalid("id", "a post's id")
	}
	if r.err != nil {
		return reply, r.err
	}
	reply.Posts, err = s.db.Find(ctx, reply.Sources, r.query.Get("id"), reply.Category)
	return reply, err
}

type textReply struct {
	Text string `json:"text"`
}

func (s *server) text(ctx context.Context, r *request) (reply textReply, err error) {
	scope := r.scope()
	if len(scope.Sources) != 1 || scope.Revision == 0 {
		r.invalid("source, id and model", "given once each, the model as NAME@REVISION")
	}
	if r.err != nil {
		return reply, r.err
	}
	reply.Text, err = s.db.Text(ctx, scope.Sources[0], r.query.Get("id"), scope.Model, scope.Revision)
	return reply, err
}

func (s *server) calibration(ctx context.Context, r *request) (analysis.Tuning, error) {
	threshold := r.fraction("threshold")
	column, err := s.columns.get(r, func() (*analysis.ScoreColumn, error) {
		subject, err := s.subject(ctx, r)
		if err != nil {
			return nil, err
		}
		return s.db.LoadColumn(ctx, subject)
	})
	if err = cmp.Or(r.err, err); err != nil {
		return analysis.Tuning{}, err
	}
	return s.db.Tune(ctx, column, threshold)
}

func (s *server) drift(ctx context.Context, r *request) (analysis.Drift, error) {
	from, to := r.scope().Sides(r.query.Get("from"), r.query.Get("to"), r.time("split"))
	if r.err != nil {
		return analysis.Drift{}, r.err
	}
	var policy *analysis.Policy
	if ref := r.query.Get("policy"); ref != "" {
		p, err := s.db.Policy(ctx, ref)
		if policy = &p; err != nil {
			return analysis.Drift{}, err
		}
	}
	return s.db.Drift(ctx, from, to, policy, driftSample)
}

func (s *server) saveLabel(ctx context.Context, r *request) (analysis.Label, error) {
	label, err := body[analysis.Label](r)
	if err != nil {
		return label, err
	}
	catalog, err := s.db.Catalog(ctx)
	if err != nil {
		return label, err
	}
	if label.Category, err = catalog.Category(label.Category); err != nil {
		return label, err
	}
	unknown, err := s.db.SaveLabels(ctx, []analysis.Label{label})
	if len(unknown) > 0 {
		err = analysis.Unanswerable("no such post is stored: it may have been erased")
	}
	return label, err
}

type thresholdBody struct {
	Name      string   `json:"name"`
	Model     string   `json:"model"`
	Revision  int32    `json:"revision"`
	Category  string   `json:"category"`
	Action    string   `json:"action"`
	Threshold *float64 `json:"threshold"`
}

func (s *server) saveThreshold(ctx context.Context, r *request) (analysis.Policy, error) {
	b, err := body[thresholdBody](r)
	if err == nil && (b.Action != analysis.Review && b.Action != analysis.Block || b.Threshold == nil) {
		err = badRequest("the body needs a threshold, and an action of review or block")
	}
	if err != nil {
		return analysis.Policy{}, err
	}
	subject, err := s.db.Pin(ctx, analysis.Scope{Model: b.Model, Revision: int(b.Revision)}, b.Category)
	if err != nil {
		return analysis.Policy{}, err
	}
	return s.db.SaveThreshold(ctx, b.Name, subject, b.Action, *b.Threshold, subject.Category+" "+b.Action+": set in the dashboard")
}
