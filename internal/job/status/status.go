// Package status gathers what the database and the brokers know of the running processes. Read returns a State.
package status

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/source/kafka"
)

// State is all that the status command shows.
type State struct {
	db.Totals
	db.Fleet
	// Models are the newest first, and the imported ones last.
	Models []db.Model `json:"models"`
	// Partitions is filled only when the brokers were asked.
	Partitions []kafka.Lag `json:"partitions"`
	// Warnings names each model that is in a rollout.
	Warnings []string `json:"warnings"`
}

// Read takes the lag from the workers' own reports, or from cluster if any topics are given.
func Read(ctx context.Context, pool *pgxpool.Pool, cluster *kafka.Cluster, group string, topics []string) (
	s State, err error,
) {
	s.Partitions = []kafka.Lag{}
	if s.Totals, err = db.ReadTotals(ctx, pool); err != nil {
		return s, err
	}
	catalog, err := db.ReadCatalog(ctx, pool)
	if err != nil {
		return s, err
	}
	s.Models = catalog.Models
	if s.Warnings, err = rolloutWarnings(ctx, pool); err != nil {
		return s, err
	}
	if s.Fleet, err = db.ReadFleet(ctx, pool); err != nil || len(topics) == 0 {
		return s, err
	}
	s.Partitions, err = cluster.Lag(ctx, group, topics)
	s.Lag = new(kafka.TotalLag(s.Partitions))
	return s, err
}

func rolloutWarnings(ctx context.Context, pool *pgxpool.Pool) ([]string, error) {
	rollouts, err := db.Rollouts(ctx, pool, "")
	warnings := []string{}
	for _, r := range rollouts {
		if r.Since != nil {
			warnings = append(warnings, fmt.Sprintf("a rollout of %s@%d seems to be going on since %s: "+
				"the old and the new model both answer; wait for its end before you rescore or choose thresholds",
				r.Model, r.Revision, r.Since.UTC().Format(time.RFC3339)))
		}
	}
	return warnings, err
}
