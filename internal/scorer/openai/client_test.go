package openai

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/pipeline"
)

func newClient(t testing.TB, cfg Config) *Client {
	t.Helper()
	cfg.Model = "asked"
	c, err := New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func standIn(t testing.TB, b sandbox.Behaviour) *sandbox.StandIn {
	t.Helper()
	s, err := sandbox.StartStandIn("127.0.0.1:0", b)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

func category(r pipeline.Result, name string) pipeline.Score {
	if i := slices.IndexFunc(r.Scores, func(s pipeline.Score) bool { return s.Category == name }); i >= 0 {
		return r.Scores[i]
	}
	return pipeline.Score{}
}

func TestEveryShapeOfReply(t *testing.T) {
	inputs := []pipeline.Input{{Text: "calm <b>\"é\""}, {Text: sandbox.Marker("harassment")}, {Text: "calm again"}}
	for shape, want := range map[sandbox.Shape]string{
		sandbox.Omni: "13 1 [text]", sandbox.Legacy: "11 0 []", sandbox.NullFlags: "13 0 [text]",
		sandbox.ExtraCategory: "14 1 [text]", sandbox.NoFlagged: "13 1 [text]",
	} {
		results, err := newClient(t,
			Config{BaseURL: standIn(t, sandbox.Behaviour{Shape: shape}).URL + "/"}).Score(t.Context(), inputs)
		if err != nil {
			t.Fatal(err)
		}
		for i, r := range results {
			got := fmt.Sprint(len(r.Scores), category(r, "illicit").Flag, category(r, "hate").Applied.Types())
			if s := category(r, "harassment"); got != want || r.Flagged != (i == 1) ||
				(s.Flag == pipeline.FlagTrue) != (i == 1) ||
				r.Model != "stand-in" || s.Value != sandbox.Scores(inputs[i].Text)[0] {
				t.Errorf("shape %d, input %d: %s, %+v", shape, i, got, r)
			}
		}
	}
}

func TestAnImageLeavesTextCategoriesUnassessed(t *testing.T) {
	results, err := newClient(t, Config{BaseURL: standIn(t, sandbox.Behaviour{}).URL}).Score(t.Context(),
		[]pipeline.Input{{Image: "https://example.invalid/a.png"}})
	if err != nil {
		t.Fatal(err)
	}
	if hate, violence := category(results[0], "hate"), category(results[0], "violence"); hate.Assessed ||
		hate.Flag != pipeline.FlagUnknown ||
		!violence.Assessed || !slices.Equal(violence.Applied.Types(), []string{"image"}) {
		t.Errorf("%+v %+v", hate, violence)
	}
}

func TestTheErrorTable(t *testing.T) {
	for fault, want := range map[sandbox.Fault]pipeline.Fault{
		sandbox.RateLimited: pipeline.Throttled, sandbox.SlowDown: pipeline.Throttled,
		sandbox.BareTooManyRequests: pipeline.Throttled,
		sandbox.RequestTooLarge:     pipeline.TooLarge, sandbox.NoQuota: pipeline.Denied,
		sandbox.WrongKey:  pipeline.Denied,
		sandbox.Forbidden: pipeline.Denied, sandbox.NotFound: pipeline.Denied, sandbox.WrongModel: pipeline.Denied,
		sandbox.BadRequest: pipeline.Rejected, sandbox.ImageUnavailable: pipeline.Unfetched,
		sandbox.ServerError: pipeline.Unavailable,
		sandbox.ProxyHTML:   pipeline.Unavailable, sandbox.Hang: pipeline.Unavailable,
		sandbox.Reset:    pipeline.Unavailable,
		sandbox.CutReply: pipeline.Unavailable, sandbox.NoScores: pipeline.Unavailable,
		sandbox.ScoreOutOfRange: pipeline.Unavailable,
	} {
		cfg := Config{BaseURL: standIn(t,
			sandbox.Behaviour{Fault: func(context.Context, sandbox.Request) sandbox.Fault {
				return fault
			}}).URL}
		if fault == sandbox.Hang {
			cfg.Timeout = 300 * time.Millisecond
		}
		_, err := newClient(t, cfg).Score(t.Context(), []pipeline.Input{{Text: "a"}, {Text: "b"}})
		if e, ok := errors.AsType[*pipeline.Error](err); !ok || e.Fault != want {
			t.Errorf("fault %d: got %#v, want kind %d", fault, err, want)
		}
	}
}

func TestErrorsByStatusAndHeader(t *testing.T) {
	c := newClient(t, Config{BaseURL: "http://user:hunter2@127.0.0.1/v1?key=hunter2", APIKey: "sk-secret"})
	const body = `{"error":{"message":"Post 'private words', key sk-secret. (TPM): ` +
		`Limit 10000, Used 1, Requested 575. Please try again in 3.66s.","code":429}}`
	for _, tc := range []struct {
		status int
		header []string
		fault  pipeline.Fault
		wait   time.Duration
	}{
		{
			status: 429, header: []string{"retry-after-ms", "1.5", "Retry-After", "9"}, fault: pipeline.Throttled,
			wait: 1500 * time.Microsecond,
		},
		{status: 429, header: []string{"Retry-After", "9"}, fault: pipeline.Throttled, wait: 9 * time.Second},
		{
			status: 429, header: []string{"Retry-After", "Mon, 01 Jan 2120 00:00:00 GMT"}, fault: pipeline.Throttled,
			wait: time.Hour,
		},
		{status: 429, fault: pipeline.Throttled}, {status: 408}, {status: 409}, {status: 503},
		{status: 413, fault: pipeline.Rejected}, {status: 422, fault: pipeline.Rejected},
		{status: 301, fault: pipeline.Denied},
		{status: 400, header: []string{"x-should-retry", "true"}},
		{status: 500, header: []string{"x-should-retry", "false"}, fault: pipeline.Rejected},
	} {
		header := http.Header{}
		for pair := range slices.Chunk(tc.header, 2) {
			header.Set(pair[0], pair[1])
		}
		e := c.replyError(tc.status, header, body)
		if e.Fault != tc.fault || e.RetryAfter != cmp.Or(tc.wait, 3660*time.Millisecond) ||
			(e.TokenLimit == 10000 && e.TokensRequested == 575) != (tc.status == 429) {
			t.Errorf("%+v: got %+v", tc, *e)
		}
		if strings.Contains(e.Message, "private") || strings.Contains(e.Message+e.Detail, "sk-secret") ||
			strings.Contains(e.Message+e.Detail, "hunter2") {
			t.Errorf("a secret or a post is quoted: %+v", *e)
		}
	}
}

func TestRateLimitHeadersOfASuccessAreHonoured(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("x-ratelimit-remaining-tokens", "0")
		w.Header().Set("x-ratelimit-reset-tokens", "6m0s")
		fmt.Fprint(w, `{"results":[{"categories":{"pii":true},"category_scores":{"pii":0.9,"law":null}}]}`)
	}))
	defer server.Close()
	var wait time.Duration
	results, err := newClient(t, Config{BaseURL: server.URL, Exhausted: func(d time.Duration) {
		wait = d
	}}).Score(t.Context(), []pipeline.Input{{Text: "a"}})
	if err != nil || wait != 6*time.Minute || !results[0].Flagged || results[0].Model != "asked" ||
		category(results[0], "law").Assessed {
		t.Errorf("%v, %s, %+v", err, wait, results)
	}
}

var unusableReplies = []string{
	``, `<html>`, `{}`, `{"results":null}`, `{"results":[null]}`, `{"results":[]}{}`, `{"results":[{"flagged":false}]}`,
	`{"results":[{"flagged":false,"category_scores":{"a":null}}]}`,
	`{"results":[{"flagged":false,"category_scores":{"a":-0.1}}]}`,
	`{"results":[{"flagged":false,"category_scores":{"a":"0.5"}}]}`,
	`{"results":[{"flagged":false,"category_scores":{"a":1e999}}]}`,
	`{"results":[{"flagged":"no","category_scores":{"a":0.5}}]}`,
	`{"results":[{"category_scores":{"a":0.5}}]}`, `{"results":[{"flagged":false,"category_scores":[0.5]}]}`,
	`{"results":[{"flagged":false,"categories":{"a":1},"category_scores":{"a":0.5}}]}`,
}

func TestUnusableRepliesGiveNoResults(t *testing.T) {
	c := newClient(t, Config{BaseURL: "http://127.0.0.1/v1"})
	for _, body := range append(unusableReplies, `{"results":`+strings.Repeat("[", 20<<20)) {
		if results, err := c.decode([]byte(body)); err == nil {
			t.Errorf("%.80s gave %+v", body, results)
		}
	}
}

func FuzzReply(f *testing.F) {
	for _, seed := range append(unusableReplies, `{"model":"m","results":[{"flagged":true,"categories":{"a":true},`+
		`"category_scores":{"a":1},"category_applied_input_types":{"a":["text"]}}]}`) {
		f.Add(seed)
	}
	c := newClient(f, Config{BaseURL: "http://127.0.0.1/v1"})
	f.Fuzz(func(t *testing.T, body string) {
		if e := c.replyError(429, nil, body); e.Message == "" || e.RetryAfter < 0 {
			t.Errorf("%+v", e)
		}
		results, _ := c.decode([]byte(body))
		for _, r := range results {
			if !slices.ContainsFunc(r.Scores, func(s pipeline.Score) bool { return s.Assessed }) ||
				slices.ContainsFunc(r.Scores, func(s pipeline.Score) bool { return !(0 <= s.Value && s.Value <= 1) }) {
				t.Errorf("%+v", r)
			}
		}
	})
}

func TestAResultInheritsNothingFromTheOneBefore(t *testing.T) {
	result := func(flag, types string) string {
		return `{"flagged":true,"categories":{"a":` + flag +
			`},"category_scores":{"a":0.5},"category_applied_input_types":{"a":` + types + `}}`
	}
	body := `{"results":[` + result("true", `["text"]`) + "," + result("true", `["image"]`) + "," +
		result("false", `["image"]`) + `]}`
	results, err := newClient(t, Config{BaseURL: "http://127.0.0.1/v1"}).decode([]byte(body))
	var got []string
	for _, r := range results {
		got = append(got, fmt.Sprint(*r.Scores[0].Flag.Bool(), r.Scores[0].Applied.Types()))
	}
	if err != nil || !slices.Equal(got, []string{"true [text]", "true [image]", "false [image]"}) {
		t.Errorf("%q, %v", got, err)
	}
}

func TestAnAzureHostIsRefusedBeforeAnythingIsSent(t *testing.T) {
	for _, host := range []string{"a.openai.azure.com", "A.CognitiveServices.azure.com", "a.openai.azure.us"} {
		_, err := New(Config{BaseURL: "https://" + host + "/openai/v1", APIKey: "k"})
		if err == nil || !strings.Contains(err.Error(), "Azure OpenAI, which has no moderation endpoint") {
			t.Errorf("%s: %v", host, err)
		}
	}
}
