// Package doctor checks the brokers, topics, database, key and model, and changes nothing. Run returns a Result with
// one Check for each.
package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/scorer"
	"github.com/modpipe/modpipe/internal/scorer/builtin"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/internal/source/registry"
	"github.com/modpipe/modpipe/internal/ui/words"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

// Config says what to check. A part that cannot be opened is a failed check, so each is opened here.
type Config struct {
	Brokers, Topics    []string
	Group, OutputTopic string
	OpenCluster        func() (*kafka.Cluster, error)
	OpenDatabase       func(context.Context) (*pgxpool.Pool, error)
	NoMigrate          bool
	// Fields, PlainText and the registry, which may be nil, are tried on each topic's latest record.
	Fields       record.Fields
	PlainText    bool
	OpenRegistry func() (*registry.Client, error)
	// Summaries has them checked on a large database too.
	Summaries  bool
	Model      string
	OpenScorer func() (*scorer.Session, error)
}

// Check is the finding on one part.
type Check struct {
	Name string `json:"name"`
	// Status is ok, failed or skipped.
	Status string `json:"status"`
	Detail string `json:"detail"`
}

// Result is OK if no check failed.
type Result struct {
	OK     bool    `json:"ok"`
	Checks []Check `json:"checks"`
}

// Run makes every check that the ones before it allow.
func Run(ctx context.Context, cfg Config) Result {
	schemas, registryChecks := checkRegistry(ctx, cfg)
	checks := slices.Concat(registryChecks, checkKafka(ctx, cfg, schemas), checkDatabase(ctx, cfg),
		checkEndpoint(ctx, cfg))
	return Result{Checks: checks, OK: !slices.ContainsFunc(checks, func(c Check) bool { return c.Status == "failed" })}
}

// checked passes with the detail, or fails with err.
func checked(name, detail string, err error) Check {
	if err != nil {
		return Check{Name: name, Status: "failed", Detail: db.Explain(err)}
	}
	return Check{Name: name, Status: "ok", Detail: detail}
}

func skipped(name, why string) Check { return Check{Name: name, Status: "skipped", Detail: why} }

func checkKafka(ctx context.Context, cfg Config, schemas *registry.Client) []Check {
	if len(cfg.Brokers) == 0 {
		return []Check{skipped("broker", "no --brokers; only run needs one"), skipped("topic", "no broker")}
	}
	cluster, err := cfg.OpenCluster()
	if err == nil {
		_, err = cluster.Describe(ctx, nil)
	}
	checks := []Check{checked("broker", strings.Join(cfg.Brokers, ",")+" answers", err)}
	if err != nil {
		return append(checks, skipped("topic", "no broker"))
	}
	if len(cfg.Topics) == 0 && cfg.OutputTopic == "" {
		return append(checks, skipped("topic", "no --topic"))
	}
	for _, name := range cfg.Topics {
		topic := checkTopic(ctx, cluster, name, cluster.CheckRead)
		checks = append(checks, topic)
		if topic.Status == "ok" {
			checks = append(checks, checkRecord(ctx, cluster, name, cfg, schemas))
		}
	}
	if cfg.OutputTopic != "" {
		checks = append(checks, checkTopic(ctx, cluster, cfg.OutputTopic, cluster.CheckWrite))
	}
	if len(cfg.Topics) > 0 {
		// The check can only prove a refusal, so it is listed only then.
		if err := cluster.CheckGroup(ctx, cfg.Group); err != nil {
			checks = append(checks, checked("group", "", err))
		}
	}
	return checks
}

// checkTopic checks that the topic exists, that the user has the right, and that each partition has a leader.
func checkTopic(
	ctx context.Context, cluster *kafka.Cluster, name string, checkRight func(context.Context, string) error,
) Check {
	found, err := cluster.Describe(ctx, []string{name})
	if err == nil {
		err = cmp.Or(checkRight(ctx, name), kafka.CheckLeaders(found))
	}
	return checked("topic", name+" has "+words.Of(len(found[name].Leaders), "partition"), err)
}

func checkDatabase(ctx context.Context, cfg Config) []Check {
	pool, err := cfg.OpenDatabase(ctx)
	if err != nil {
		return []Check{checked("database", "", err)}
	}
	checks := []Check{checkSchema(ctx, pool, cfg)}
	if store.CheckSchema(ctx, pool) == nil {
		checks = append(checks, checkSummaries(ctx, pool, cfg.Summaries))
	}
	return checks
}

func checkSummaries(ctx context.Context, pool *pgxpool.Pool, anySize bool) Check {
	const name = "summaries"
	if ready, err := db.SummariesReady(ctx, pool); err != nil {
		return checked(name, "", err)
	} else if !ready {
		return skipped(name, "they are not built yet, so reports are slow: run modpipe migrate")
	}
	if totals, err := db.ReadTotals(ctx, pool); err == nil && totals.Estimated && !anySize {
		return skipped(name, "--summaries checks them, which reads all results twice")
	}
	wrong, err := db.CheckSummaries(ctx, pool)
	if wrong > 0 {
		err = fmt.Errorf("they differ from the results in %s, so reports may be wrong: run modpipe migrate --rebuild",
			words.Of(wrong, "place"))
	}
	return checked(name, "they agree with the results", err)
}

func checkSchema(ctx context.Context, pool *pgxpool.Pool, cfg Config) Check {
	const noMigrate = true
	if err := db.EnsureWritable(ctx, pool, noMigrate); !errors.Is(err, store.ErrNotMigrated) || cfg.NoMigrate {
		return checked("database", "the schema is current and writable", err)
	}
	allowed, err := db.MayMigrate(ctx, pool)
	if err == nil && !allowed {
		err = errors.New("migrations are pending and this user may not apply them: " +
			"run modpipe migrate as the database's owner")
	}
	return checked("database", "connected; the first command that writes will migrate it", err)
}

// keyStatuses are the answers that blame the key or its account.
var keyStatuses = []int{
	http.StatusUnauthorized, http.StatusPaymentRequired, http.StatusForbidden, http.StatusTooManyRequests,
}

func checkEndpoint(ctx context.Context, cfg Config) []Check {
	session, err := cfg.OpenScorer()
	if err != nil {
		return []Check{checked("key", "", err), skipped("model", "nothing was sent")}
	}
	defer session.Close()
	if session.Client == nil {
		return []Check{skipped("key", "the built-in model needs none"), checked("model", builtin.Caveat, nil)}
	}
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	results, err := session.Client.Score(ctx, []pipeline.Input{{Text: "Hello, and have a nice day."}})
	if err == nil && len(results) != 1 {
		err = fmt.Errorf("the reply has %d results for one input: check the base URL and --model", len(results))
	}
	accepted := checked("key", "accepted by "+session.Endpoint, nil)
	refusal, _ := errors.AsType[*pipeline.Error](err)
	if refusal != nil && refusal.Detail != "" { // The server's words can quote no user's text here.
		err = fmt.Errorf("%w [%s]", err, refusal.Detail)
	}
	switch {
	case err == nil:
		detail := fmt.Sprintf("%s answers as %s, with %d categories",
			cfg.Model, results[0].Model, len(results[0].Scores))
		return []Check{accepted, checked("model", detail, nil)}
	case refusal == nil || refusal.Status == http.StatusBadRequest:
		return []Check{accepted, checked("model", "", err)}
	case slices.Contains(keyStatuses, refusal.Status):
		return []Check{checked("key", "", err), skipped("model", "the key did not get that far")}
	default:
		return []Check{checked("endpoint", "", err), skipped("key", "no answer"), skipped("model", "no answer")}
	}
}
