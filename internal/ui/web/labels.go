package web

import (
	"context"
	"fmt"

	"github.com/modpipe/modpipe/internal/db"
)

// reviewer returns who is asking: the proxy's user if there is a user header, and else the claimed name.
// It returns "" for nobody, and keeps a mistake in r.err.
func (s *server) reviewer(r *request, claimed string) string {
	if s.userHeader != "" {
		claimed = ""
		// Of several, one may be the client's own, which the proxy has failed to remove.
		if values := r.Header.Values(s.userHeader); len(values) == 1 {
			claimed = values[0]
		}
	}
	name, err := db.ReviewerName(claimed)
	if err != nil && r.err == nil {
		r.err = badRequest(err.Error())
	}
	return name
}

type labelBody struct {
	db.Label
	// HandPicked says that the post was chosen by its score or by a person, and not by a sample.
	HandPicked bool `json:"hand_picked"`
}

func (s *server) saveLabel(ctx context.Context, r *request) (db.Label, error) {
	b, err := body[labelBody](r)
	if err != nil {
		return db.Label{}, err
	}
	label := b.Label
	label.Reviewer = s.reviewer(r, label.Reviewer)
	if r.err != nil {
		return label, r.err
	}
	if s.userHeader != "" && label.Reviewer == "" {
		return label, forbidden(fmt.Sprintf(
			"labelling needs exactly one header %s: open the dashboard through the proxy that sets it", s.userHeader))
	}
	catalog, err := db.ReadCatalog(ctx, s.pool)
	if err != nil {
		return label, err
	}
	if label.Category, err = catalog.Category(label.Category); err != nil {
		return label, err
	}
	changes, err := db.SaveLabels(ctx, s.pool, []db.Label{label}, b.HandPicked)
	if len(changes.Unknown) > 0 {
		err = db.Unanswerable("no such post is stored: it may have been erased")
	}
	return label, err
}
