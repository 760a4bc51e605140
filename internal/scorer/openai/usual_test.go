package openai

import (
	"bytes"
	"cmp"
	"encoding/json"
	"math"
	"math/rand/v2"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/pipeline"
)

func standInReply(t testing.TB) string {
	t.Helper()
	c := newClient(t, Config{BaseURL: standIn(t, sandbox.Behaviour{}).URL})
	request, _ := c.encode([]pipeline.Input{{Text: "calm"}, {Text: sandbox.Marker("hate")}, {Text: "calm again"}})
	resp, err := c.do(t.Context(), http.MethodPost, "moderations", "application/json", bytes.NewReader(request))
	var body bytes.Buffer
	if err != nil || readBody(resp, &body) != nil {
		t.Fatal("no reply: ", err)
	}
	return body.String()
}

// readBothWays reports whether the reply is a usual one, and fails if the readers then disagree.
func readBothWays(t *testing.T, body string) bool {
	t.Helper()
	model, results := readUsualReply([]byte(body))
	if results == nil {
		return false
	}
	wantModel, want, err := readReply([]byte(body))
	for _, r := range slices.Concat(results, want) {
		slices.SortFunc(r.Scores, func(a, b pipeline.Score) int { return cmp.Compare(a.Category, b.Category) })
	}
	if err != nil || model != wantModel || !reflect.DeepEqual(results, want) {
		t.Errorf("%s\n got: %s %+v\nwant: %s %+v, %v", body, model, results, wantModel, want, err)
	}
	return true
}

// scoreOf replaces the first result's score for hate.
func scoreOf(reply, member string) string {
	head, scores, _ := strings.Cut(reply, `"category_scores":`)
	before, rest, _ := strings.Cut(scores, `"hate":`)
	_, after, _ := strings.Cut(rest, ",")
	return head + `"category_scores":` + before + member + after
}

var (
	usualMembers   = []string{`"hate":1,`, `"hate":5e-324,`, `"hate":0.1000000000000000055511151231257827,`, `"h\u0061te":2.2250738585072011E-308,`}
	unusualMembers = []string{``, `"hate":null,`, `"hate":0,`, `"hate":1.01,`, `"hate":-0.5,`, `"hate":"0.5",`, `"Hate":0.5,`,
		`"hate":0.5,"spam":0.5,`, `"hate":0.5,"hate":null,`}
)

func TestOnlyTheUsualReplyIsReadIntoStructs(t *testing.T) {
	reply := standInReply(t)
	var indented bytes.Buffer // as OpenAI writes it
	if err := json.Indent(&indented, []byte(reply), "", "  "); err != nil || !readBothWays(t, indented.String()) {
		t.Errorf("an indented reply is not usual: %v", err)
	}
	for _, member := range slices.Concat(usualMembers, unusualMembers) {
		if usual := readBothWays(t, scoreOf(reply, member)); usual != slices.Contains(usualMembers, member) {
			t.Errorf("with %s, usual is %v", member, usual)
		}
	}
}

func FuzzUsualReply(f *testing.F) {
	reply := standInReply(f)
	for _, member := range slices.Concat(usualMembers, unusualMembers) {
		f.Add(scoreOf(reply, member))
	}
	for _, edit := range [][2]string{{`"flagged":false,`, ``}, {`"illicit":false`, `"illicit":null`}, {`"hate":false,`, `"spam":true,`},
		{`"hate":["text"]`, `"hate":[]`}, {`"hate":false`, `"hate":0`}, {`"stand-in"`, `null`}, {`]}}]}`, `]}}]}{}`}} {
		f.Add(strings.Replace(reply, edit[0], edit[1], 1))
	}
	f.Fuzz(func(t *testing.T, body string) { readBothWays(t, body) })
}

// The two readers parse numbers with different code.
func TestBothReadersGiveTheFloatThatWasWritten(t *testing.T) {
	reply, random := standInReply(t), rand.New(rand.NewPCG(1, 1))
	for i := range 3000 {
		number := strconv.FormatFloat(math.Exp(-30*random.Float64()), "gef"[i%3], []int{-1, 17, 20, 40}[i%4], 64)
		if !readBothWays(t, scoreOf(reply, `"hate":`+number+",")) {
			t.Fatalf("%s is not usual", number)
		}
	}
}
