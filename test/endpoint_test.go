package test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
)

// gatewayFunc answers a request itself, or hands it to the stand-in, which is next.
type gatewayFunc func(w http.ResponseWriter, r *http.Request, next http.Handler)

// behindGateway sends all later commands through a gateway, and returns its address.
func (s *stack) behindGateway(handle gatewayFunc) string {
	s.t.Helper()
	target, err := url.Parse(strings.TrimSuffix(s.api.URL, "/v1"))
	check(s.t, err)
	next := httputil.NewSingleHostReverseProxy(target)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { handle(w, r, next) }))
	s.t.Cleanup(server.Close)
	s.env = append(s.env, "OPENAI_BASE_URL="+server.URL+"/v1")
	return server.URL
}

// rewriting is a gateway that edits the bodies of replies.
func rewriting(edit func(string) string) gatewayFunc {
	return func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		reply := httptest.NewRecorder()
		next.ServeHTTP(reply, r)
		respond(w, reply.Code, edit(reply.Body.String()))
	}
}

func respond(w http.ResponseWriter, status int, body string) {
	w.WriteHeader(status)
	fmt.Fprint(w, body)
}

func TestAnEndpointThatCannotWorkEndsTheRunWithItsCause(t *testing.T) {
	t.Parallel()
	const llamaGuard = `{"results":[{"flagged":false,"categories":{"Hate":false,"Privacy":false},` +
		`"category_scores":{"Hate":1.0,"Privacy":1.0},"category_applied_input_types":{"Hate":[],"Privacy":[]}}]}`
	for name, c := range map[string]struct {
		status                        int
		path, shouldRetry, body, want string
	}{
		"billing as type": {status: 429, body: `{"error":{"type":"billing_not_active"}}`, want: "is not active"},
		"billing as code": {status: 429, body: `{"error":{"code":"billing_not_active"}}`, want: "is not active"},
		"a final 429":     {status: 429, shouldRetry: "false", body: `{}`, want: "trying again will not help"},
		"Llama Guard":     {status: 200, body: llamaGuard, want: "Llama Guard"},
		"Azure":           {status: 404, path: "/openai/deployments/x", want: "Azure OpenAI, which has no moderation"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStack(t)
			base := s.behindGateway(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
				w.Header().Set("x-should-retry", c.shouldRetry)
				respond(w, c.status, c.body)
			}) + c.path
			s.start("backfill", s.writePosts("posts.jsonl", 5), "--base-url", base).fails(1, c.want)
			equal(t, "rows", s.count("dead_letters")+s.count("results"), 0)
			doctor := s.start("doctor", "--base-url", base)
			doctor.fails(1)
			contains(t, doctor.stdout.String(), c.want)
			omits(t, doctor.stdout.String(), "usually ends in /v1")
		})
	}
}

func TestALasting429WithoutACodeNamesBilling(t *testing.T) {
	s := newStack(t)
	s.behave(always(sandbox.BareTooManyRequests))
	s.start("backfill", s.writePosts("posts.jsonl", 5)).await("429 Too Many Requests.*billing")
	equal(t, "dead letters", s.count("dead_letters"), 0)
}

func TestTheReasonOfA500IsShownForAProbe(t *testing.T) {
	s := newStack(t)
	s.behindGateway(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		sent, _ := io.ReadAll(r.Body)
		respond(w, 500, "<html><style>p {color: red}</style><h1>Pool\x1b[2J\n is <b>empty</b></h1>"+
			r.Header.Get("Authorization")+string(sent)+"</html>")
	})
	p := s.start("backfill", s.writePosts("posts.jsonl", 5), "--canary-interval", "0", "--log-level", "debug")
	p.await("is empty")
	doctor := s.start("doctor")
	doctor.fails(1)
	contains(t, doctor.stdout.String(), "Internal Server Error [status 500: Pool [2J is empty Bearer [secret]")
	omits(t, p.stderr.String()+doctor.stdout.String(), "Plain words", apiKey, "\x1b", "<h1>", "color")
}

func TestAnImageWhoseHostFailsBrieflyIsScored(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string][]string{"live": nil, "batch": batchFlags} {
		t.Run(name, func(t *testing.T) {
			s := newStack(t)
			var tries atomic.Int64
			s.behave(sandbox.Behaviour{Fault: func(_ context.Context, req sandbox.Request) sandbox.Fault {
				if holds(req, "flaky") && tries.Add(1) == 1 {
					return sandbox.ImageUnavailable
				}
				return sandbox.NoFault
			}})
			file := s.write("posts.jsonl", `{"id":1,"text":"calm","image_url":"https://example.invalid/flaky"}`)
			s.backfill(append([]string{file}, flags...)...)
			s.want("false", "select incomplete from modpipe.results")
			equal(t, "tries", tries.Load(), 2)
		})
	}
}

func TestTheSDKsHeadersAreSentAndKeptSecret(t *testing.T) {
	s := newStack(t)
	s.env = append(s.env, "OPENAI_ORG_ID=org-hidden1", "OPENAI_PROJECT_ID=proj-replaced",
		"OPENAI_CUSTOM_HEADERS_FILE="+s.write("headers",
			"X-Gate: first\r\n\n x-gate : Token hidden2:a/b \nOpenAI-Project: proj-hidden3\n"))
	s.behave(sandbox.Behaviour{Fault: poisoned})
	echo := strings.NewReplacer("Invalid input.", `ORG-HIDDEN1, hidden2:a\/b, hidden2%3Aa%2Fb and proj-hidden3`)
	s.behindGateway(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		got := fmt.Sprint(r.Header["Openai-Organization"], r.Header["Openai-Project"], r.Header["X-Gate"])
		equal(t, "headers of "+r.URL.Path, got, "[org-hidden1] [proj-hidden3] [Token hidden2:a/b]")
		rewriting(echo.Replace)(w, r, next)
	})
	s.run("doctor")
	s.backfill(s.write("live.jsonl", postJSON(1, "POISON")+"\n"+postJSON(3, "Fine")), "--canary-interval", "0")
	batch := s.write("batch.jsonl", postJSON(2, "POISON")+"\n"+postJSON(4, "Fine too"))
	s.backfill(append([]string{batch}, batchFlags...)...)
	equal(t, "dead letters without the secrets",
		s.count("dead_letters where detail = 'status 400: [secret], [secret], [secret] and [secret]'"), 2)
}

func TestAMalformedHeaderIsRefusedWithoutBeingQuoted(t *testing.T) {
	s := newStack(t)
	for _, line := range []string{"hidden", "hidden name: value", ": hidden", "Name: hidden\x01"} {
		s.env = append(s.env, "OPENAI_CUSTOM_HEADERS=Good: one\n"+line)
		p := s.start("backfill", s.writePosts("posts.jsonl", 1))
		p.fails(1, "OPENAI_CUSTOM_HEADERS: line 2")
		omits(t, p.stderr.String(), "hidden")
	}
	equal(t, "requests", s.api.Usage().Requests, 0)
	s.run("demo", "posts.jsonl", "--database-url", s.dbURL) // It passes, so it has not even read the headers.
}

// intentMember matches the member for self-harm/intent in each of a result's objects.
var intentMember = regexp.MustCompile(`"self-harm/intent":(\[[^]]*]|[^,}]+)`)

func TestRespelledCategoriesAreTheSameThirteen(t *testing.T) {
	t.Parallel()
	for _, members := range []string{
		`"self_harm_intent":$1`, `"SelfHarmIntent":$1`, `"self_harm_intent":$1,$0`, `$0,"self_harm_intent":null`,
		`"self-harm/intent":null,"Self-Harm Intent":$1,"self_harm_intent":null`,
	} {
		t.Run(members, func(t *testing.T) {
			s := newStack(t)
			s.behave(sandbox.Behaviour{Shape: sandbox.ExtraCategory})
			s.backfill(s.writePosts("plain.jsonl", 1), "--no-cache")
			s.behindGateway(rewriting(func(body string) string { return intentMember.ReplaceAllString(body, members) }))
			s.backfill(s.writePosts("respelled.jsonl", 1), "--no-cache")
			s.want("(2,1,t)", `select (count(*), count(distinct (revision, self_harm_intent, categories,
				category_scores, category_applied_input_types)), bool_and(category_scores ? 'spam'))
				from modpipe.results`)
		})
	}
}

func TestMigrateMendsWhatWasStoredWithRespelledCategories(t *testing.T) {
	s := newStack(t)
	s.backfill(s.writePosts("posts.jsonl", 3))
	const results = `select string_agg((id, self_harm_intent, categories, category_scores - 'spam',
		category_applied_input_types)::text, '' order by id) from modpipe.results`
	before := testdb.Value[string](t, s.pool, results)
	// Post 0 has the name in place of the usual one, post 1 beside it, and post 2 as null beside an unknown category.
	testdb.Exec(t, s.pool, `
		update modpipe.post set self_harm_intent = null, present = present & ~256, flag_known = flag_known & ~256,
			typed = typed & ~256, on_text = on_text & ~256, extra = format('{"flags": {"self_harm_intent": false},
			"scores": {"self_harm_intent": %s}, "types": {"self_harm_intent": ["text"]}}', self_harm_intent)::jsonb
		where id = '0';
		update modpipe.post set extra = '{"flags": {"SelfHarm": true}, "scores": {"SelfHarm": 0.9}, "types": {}}'
		where id = '1';
		update modpipe.post set extra = '{"flags": {"Hate": null}, "scores": {"Hate": null, "spam": 0.5}, "types": {}}'
		where id = '2';
		insert into modpipe.past_result select * from modpipe.post where id = '0';
		update modpipe.past_result set model = 'earlier';
		insert into modpipe.label (source, id, category, label) values ('posts.jsonl', '0', 'self_harm_intent', true);
		insert into modpipe.policy (name, version, model, revision, thresholds, note)
		values ('old', 1, 'stand-in', 1, '{"self_harm_intent": {"block": 0}}', '');
		update modpipe.canary_baseline
		set scores = replace(scores::text, 'self-harm/intent', 'self_harm_intent')::jsonb;
		delete from modpipe.canary_state;
		delete from modpipe.canary_turn`)
	s.run("migrate")
	s.want(before, results)
	s.want("2 0.5", `select string_agg(id || ' ' || (extra -> 'scores' ->> 'spam'), ',') from modpipe.post`)
	equal(t, "rows with other categories", s.count("stored_result where extra is not null"), 1)
	s.want("self-harm/intent", "select category from modpipe.labels")
	s.want("block", "select modpipe.policy_action('old', category_scores) from modpipe.results where id = '0'")
	// The stand-in gives no such category, which the canaries would rightly take for a change.
	testdb.Exec(t, s.pool, "update modpipe.post set extra = null")
	s.backfill(s.writePosts("later.jsonl", 4))
	s.want("(1,2)", "select (revision, version) from modpipe.canary_state")
}
