// Package web serves the dashboard and its JSON API, through Handler. It shows what package analysis computes, and
// has no maths of its own. The routes are listed in Handler, their handlers are in api.go and labels.go, and
// the pages are in static.
package web

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/http"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
)

const (
	queryTimeout = 20 * time.Second
	maxBodyBytes = 64 << 10
)

//go:embed static
var static embed.FS

type server struct {
	pool       *pgxpool.Pool
	log        *slog.Logger
	userHeader string
	snapshots  snapshotCache
}

// Access says who may use the dashboard, and under which name.
type Access struct {
	// Token, if set, is needed for the API. Without one, only loopback host names are served.
	Token string
	// UserHeader, if set, is the header in which a proxy names the reviewer. A request without it cannot label.
	UserHeader string
}

// Handler returns the dashboard.
func Handler(pool *pgxpool.Pool, access Access, log *slog.Logger) http.Handler {
	s := &server{pool: pool, log: log, userHeader: access.UserHeader}
	api := http.NewServeMux()
	route(s, api, "GET /api/catalog", s.catalog)
	route(s, api, "GET /api/status", s.status)
	route(s, api, "GET /api/stats", s.stats)
	route(s, api, "GET /api/queue", s.queue)
	route(s, api, "GET /api/posts", s.find)
	route(s, api, "GET /api/text", s.text)
	route(s, api, "GET /api/calibration", s.calibration)
	route(s, api, "GET /api/quality", s.quality)
	route(s, api, "GET /api/drift", s.drift)
	route(s, api, "POST /api/labels", s.saveLabel)
	route(s, api, "POST /api/policies", s.saveThreshold)

	files, _ := fs.Sub(static, "static") // the folder is embedded
	mux := http.NewServeMux()
	mux.Handle("/api/", requireToken(access.Token, api))
	mux.Handle("GET /static/", http.StripPrefix("/static/", http.FileServerFS(files)))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	for _, page := range []string{"{$}", "review", "calibrate", "quality", "drift"} {
		mux.HandleFunc("GET /"+page, func(w http.ResponseWriter, r *http.Request) {
			http.ServeFileFS(w, r, files, "index.html")
		})
	}
	return protect(access.Token, mux)
}

// badRequest is a parameter or a body that is not valid.
type badRequest string

func (b badRequest) Error() string { return string(b) }

// forbidden is a request that its sender may not make.
type forbidden string

func (f forbidden) Error() string { return string(f) }

type errorBody struct {
	Error string `json:"error"`
}

// route adds a handler that answers in JSON, within the time limit.
func route[T any](s *server, mux *http.ServeMux, pattern string, handle func(context.Context, *request) (T, error)) {
	mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), queryTimeout)
		defer cancel()
		r.Body = http.MaxBytesReader(w, r.Body, maxBodyBytes)
		value, err := handle(ctx, &request{Request: r, query: r.URL.Query()})
		_, invalid := errors.AsType[badRequest](err)
		_, refused := errors.AsType[forbidden](err)
		_, unanswerable := errors.AsType[db.Unanswerable](err)
		switch {
		case err == nil:
			writeJSON(w, http.StatusOK, value)
		case invalid:
			writeError(w, http.StatusBadRequest, err.Error())
		case refused:
			writeError(w, http.StatusForbidden, err.Error())
		case unanswerable:
			writeError(w, http.StatusUnprocessableEntity, err.Error())
		case ctx.Err() != nil || db.TimedOut(err):
			writeError(w, http.StatusGatewayTimeout,
				"the query took too long: narrow it to a source or a period, or use the command line")
		case db.Forbidden(err):
			writeError(w, http.StatusForbidden, "the dashboard's database user may not do this")
		default:
			s.log.Error("a dashboard request failed", "route", pattern, "error", err)
			writeError(w, http.StatusInternalServerError,
				"the database did not answer: the log of modpipe serve says why")
		}
	})
}

func writeError(w http.ResponseWriter, status int, message string) {
	writeJSON(w, status, errorBody{Error: message})
}

func writeJSON[T any](w http.ResponseWriter, status int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // a client that has left needs no answer
}
