package web

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/analysis/policy"
	"github.com/modpipe/modpipe/internal/db"
)

const (
	defaultCategory = "harassment"
	maxPage         = 100
	maxOffset       = 10_000
	driftSample     = 10_000
)

type catalogReply struct {
	db.Catalog
	// Policies holds each policy's newest version.
	Policies []policy.Policy `json:"policies"`
	// Changed is the newest revision, if the model has changed and thresholds may not have followed.
	Changed *db.Model `json:"model_changed"`
	// Reviewer is set only if a proxy names the reviewers. It is empty if it has not named this one.
	Reviewer *string `json:"reviewer,omitempty"`
}

func (s *server) catalog(ctx context.Context, r *request) (c catalogReply, err error) {
	if s.userHeader != "" {
		c.Reviewer = new(s.reviewer(r, ""))
	}
	if c.Catalog, err = db.ReadCatalog(ctx, s.pool); err != nil {
		return c, err
	}
	all, err := db.ListPolicies(ctx, s.pool)
	c.Policies = slices.CompactFunc(all, func(a, b policy.Policy) bool { return a.Name == b.Name })
	c.Changed = analysis.ChangedModel(c.Catalog, c.Policies)
	return c, err
}

func (s *server) stats(ctx context.Context, r *request) (analysis.Stats, error) {
	scope := r.scope()
	if r.err != nil {
		return analysis.Stats{}, r.err
	}
	return analysis.Describe(ctx, s.pool, scope, analysis.StatsOptions{})
}

func (s *server) status(ctx context.Context, _ *request) (db.Fleet, error) {
	return db.ReadFleet(ctx, s.pool)
}

// subject reports the mistakes in all parameters, so call it after reading the others.
func (s *server) subject(ctx context.Context, r *request) (db.Subject, error) {
	scope := r.scope()
	if r.err != nil {
		return db.Subject{}, r.err
	}
	return db.Pin(ctx, s.pool, scope, cmp.Or(r.query.Get("category"), defaultCategory))
}

type queueReply struct {
	db.Subject
	db.Page
}

func (s *server) queue(ctx context.Context, r *request) (reply queueReply, err error) {
	q := db.Queue{
		Order:      cmp.Or(r.query.Get("order"), db.HighestFirst),
		Threshold:  *cmp.Or(r.fraction("threshold"), new(0.5)),
		Offset:     r.count("offset", 0, maxOffset),
		Limit:      r.count("limit", 25, maxPage),
		All:        r.query.Get("all") == "true",
		Unlabelled: r.query.Get("unlabelled") == "true",
		Reviewer:   s.reviewer(r, r.query.Get("reviewer")),
	}
	if reply.Subject, err = s.subject(ctx, r); err == nil {
		reply.Page, err = db.ReadQueue(ctx, s.pool, reply.Subject, q)
	}
	return reply, err
}

func (s *server) find(ctx context.Context, r *request) (reply queueReply, err error) {
	reply.Sources = r.scope().Sources
	reply.Category = db.Canonical(cmp.Or(r.query.Get("category"), defaultCategory))
	lookup := db.Lookup{
		Sources: reply.Sources, ID: r.query.Get("id"), Category: reply.Category,
		Reviewer: s.reviewer(r, r.query.Get("reviewer")),
	}
	if lookup.ID == "" {
		r.invalid("id", "a post's id")
	}
	if r.err != nil {
		return reply, r.err
	}
	reply.Posts, err = db.FindPosts(ctx, s.pool, lookup)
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
	reply.Text, err = db.ReadText(ctx, s.pool, scope, r.query.Get("id"))
	return reply, err
}

func (s *server) calibration(ctx context.Context, r *request) (analysis.Tuning, error) {
	threshold := r.fraction("threshold")
	snapshot, err := s.snapshots.get(r, func() (*analysis.Snapshot, error) {
		subject, err := s.subject(ctx, r)
		if err != nil {
			return nil, err
		}
		return analysis.TakeSnapshot(ctx, s.pool, subject)
	})
	if err = cmp.Or(r.err, err); err != nil {
		return analysis.Tuning{}, err
	}
	return snapshot.Tune(ctx, s.pool, threshold)
}

func (s *server) drift(ctx context.Context, r *request) (analysis.Drift, error) {
	o := analysis.DriftOptions{
		Scope: r.scope(), From: r.query.Get("from"), To: r.query.Get("to"), Split: r.time("split"), Sample: driftSample,
	}
	if r.err != nil {
		return analysis.Drift{}, r.err
	}
	if ref := r.query.Get("policy"); ref != "" {
		p, err := db.ReadPolicy(ctx, s.pool, ref)
		if err != nil {
			return analysis.Drift{}, err
		}
		o.Policy = &p
	}
	return analysis.Compare(ctx, s.pool, o, db.Quick)
}

func (s *server) quality(ctx context.Context, r *request) (analysis.Quality, error) {
	o := analysis.QualityOptions{Policy: r.query.Get("policy"), By: r.query.Get("by")}
	if o.Policy == "" {
		r.invalid("policy", "a saved policy, as NAME or NAME@VERSION")
	}
	for _, name := range []string{"policy", "by"} {
		if value := r.query.Get(name); !utf8.ValidString(value) || strings.ContainsRune(value, 0) {
			r.invalid(name, "text in UTF-8")
		}
	}
	if r.err != nil {
		return analysis.Quality{}, r.err
	}
	return analysis.MeasureQuality(ctx, s.pool, o)
}

type thresholdBody struct {
	Name      string   `json:"name"`
	Model     string   `json:"model"`
	Revision  int32    `json:"revision"`
	Category  string   `json:"category"`
	Action    string   `json:"action"`
	Threshold *float64 `json:"threshold"`
}

func (s *server) saveThreshold(ctx context.Context, r *request) (policy.Policy, error) {
	b, err := body[thresholdBody](r)
	if err == nil && (b.Action != policy.Review && b.Action != policy.Block || b.Threshold == nil) {
		err = badRequest("the body needs a threshold, and an action of review or block")
	}
	if err != nil {
		return policy.Policy{}, err
	}
	subject, err := db.Pin(ctx, s.pool, db.Scope{Model: b.Model, Revision: int(b.Revision)}, b.Category)
	if err != nil {
		return policy.Policy{}, err
	}
	return analysis.SaveThreshold(ctx, s.pool, analysis.Setting{
		Policy: b.Name, Subject: subject, Action: b.Action, Value: *b.Threshold,
		Note: subject.Category + " " + b.Action + ": set in the dashboard",
	})
}
