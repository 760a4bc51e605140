package test

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
)

var batchFlags = []string{"--batch-api", "--batch-api-poll", "10ms"}

// batchBackfill returns the command for n posts, each in a request of its own.
func (s *stack) batchBackfill(n int) []string {
	return slices.Concat([]string{"backfill", s.writePosts("posts.jsonl", n), "--batch-size", "1"}, batchFlags)
}

// failingJobs is a gateway at which the first n jobs fail with an error. It lists the jobs in others.
func failingJobs(n int64, code, message, others string) gatewayFunc {
	var jobs atomic.Int64
	failed := `{"id":"bad","status":"failed","errors":{"data":[{"code":"` + code + `","message":"` + message + `"}]}}`
	return func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		switch route := r.Method + " " + r.URL.Path; {
		case route == "POST /v1/batches" && jobs.Add(1) <= n, route == "GET /v1/batches/bad":
			respond(w, http.StatusOK, failed)
		case route == "GET /v1/batches":
			respond(w, http.StatusOK, `{"data":[`+others+`]}`)
		default:
			next.ServeHTTP(w, r)
		}
	}
}

func TestABatchThatWasNotRunIsSubmittedAgain(t *testing.T) {
	t.Parallel()
	const full = "token_limit_exceeded"
	refusing := func(status int, body string) gatewayFunc {
		var refused atomic.Bool
		return func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.Method+r.URL.Path == "POST/v1/batches" && !refused.Swap(true) {
				respond(w, status, body)
				return
			}
			next.ServeHTTP(w, r)
		}
	}
	for name, c := range map[string]struct {
		gateway gatewayFunc
		jobs    int
	}{
		"other jobs are seen":   {gateway: failingJobs(3, full, "", `{"id":"x","status":"in_progress"}`), jobs: 1},
		"other jobs are hidden": {gateway: failingJobs(12, full, "", ""), jobs: 2},
		"no room at creation":   {gateway: refusing(429, `{"error":{"code":"`+full+`"}}`), jobs: 2},
		"no file in the job":    {gateway: failingJobs(2, "invalid_request", "Cannot find file file-1.", ""), jobs: 1},
		"no file at creation":   {gateway: refusing(404, `{"error":{"message":"No such File object"}}`), jobs: 1},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStack(t)
			s.behindGateway(c.gateway)
			s.run(s.batchBackfill(60)...)
			s.verify(60)
			created, files := s.api.Batches()
			equal(t, "jobs that ran", created, c.jobs)
			equal(t, "files left", files, 0)
		})
	}
}

func TestAJobThatWasLeftShrunkAndWithoutItsFileRecovers(t *testing.T) {
	s := newStack(t)
	s.behave(sandbox.Behaviour{BatchPolls: 1 << 30})
	p := s.start(s.batchBackfill(60)...)
	p.await("waiting for the batch")
	p.kill()
	testdb.Exec(t, s.pool,
		"update modpipe.batch_job set file_id = 'file-gone', batch_id = null, max_lines = 1, leased_until = now()")
	s.behave(sandbox.Behaviour{})
	s.run(s.batchBackfill(60)...)
	s.verify(60)
	created, _ := s.api.Batches()
	equal(t, "jobs", created, 2)
}

func TestAStrictProxyAndAKeyThatMayNotDeleteStillStoreAll(t *testing.T) {
	s := newStack(t)
	s.behindGateway(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		switch {
		case r.ContentLength < 0:
			respond(w, http.StatusLengthRequired, "")
		case r.Method == http.MethodDelete:
			respond(w, http.StatusForbidden, "")
		default:
			next.ServeHTTP(w, r)
		}
	})
	p := s.start(s.batchBackfill(20)...)
	p.succeeds()
	s.verify(20)
	contains(t, p.stderr.String(), "cannot delete a batch file", "file-1")
}

func TestABatchLineThatIsAlwaysRefusedIsOneDeadLetter(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]sandbox.Fault{
		"429": sandbox.RateLimited, "bare 429": sandbox.BareTooManyRequests, "403": sandbox.Forbidden,
	} {
		t.Run(name, func(t *testing.T) {
			s := newStack(t)
			s.behave(sandbox.Behaviour{Fault: func(_ context.Context, req sandbox.Request) sandbox.Fault {
				if holds(req, "POISON") {
					return fault
				}
				return sandbox.NoFault
			}})
			file := s.write("posts.jsonl", strings.Join(append(postsJSON(0, 60), postJSON(-1, "POISON")), "\n"))
			s.backfill(append([]string{file}, batchFlags...)...)
			s.verify(60)
			s.want("-1", "select id from modpipe.dead_letters")
		})
	}
}

func TestABatchQuotaThatFitsOnlyTheProbeBlamesNoPost(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]sandbox.Fault{
		"bare 429": sandbox.BareTooManyRequests, "no quota": sandbox.NoQuota,
	} {
		t.Run(name, func(t *testing.T) {
			s := newStack(t)
			s.behave(sandbox.Behaviour{Fault: func(_ context.Context, req sandbox.Request) sandbox.Fault {
				if holds(req, "Hello") {
					return sandbox.NoFault
				}
				return fault
			}})
			for range 2 { // Strikes last from run to run.
				s.start(s.batchBackfill(5)...).fails(1, "billing")
			}
			s.behave(sandbox.Behaviour{})
			s.run(s.batchBackfill(5)...)
			s.verify(5)
		})
	}
}
