package openai

import (
	"bytes"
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

// scoreOf replaces the first result's score for hate.
func scoreOf(reply, member string) string {
	head, scores, _ := strings.Cut(reply, `"category_scores":`)
	before, rest, _ := strings.Cut(scores, `"hate":`)
	_, after, _ := strings.Cut(rest, ",")
	return head + `"category_scores":` + before + member + after
}

func TestAScoreIsTheFloatThatWasWritten(t *testing.T) {
	reply := standInReply(t)
	random := rand.New(rand.NewPCG(1, 1))
	numbers := []string{"0", "1", "5e-324", "0.1000000000000000055511151231257827", "2.2250738585072011E-308"}
	for i := range 3000 {
		digits := []int{-1, 17, 20, 40}[i%4]
		numbers = append(numbers, strconv.FormatFloat(math.Exp(-30*random.Float64()), "gef"[i%3], digits, 64))
	}
	for _, number := range numbers {
		_, results, err := readReply([]byte(scoreOf(reply, `"h\u0061te": `+number+" ,")))
		if err != nil {
			t.Fatalf("%s: %v", number, err)
		}
		scores := results[0].Scores
		got := scores[slices.IndexFunc(scores, func(s pipeline.Score) bool { return s.Category == "hate" })]
		if want, _ := strconv.ParseFloat(number, 64); got.Value != want || !got.Assessed {
			t.Fatalf("%s was read as %+v", number, got)
		}
	}
}

func TestAnIndentedReplyReadsTheSame(t *testing.T) {
	reply := []byte(standInReply(t))
	var indented bytes.Buffer
	if err := json.Indent(&indented, reply, "", "  "); err != nil {
		t.Fatal(err)
	}
	_, want, _ := readReply(reply)
	_, got, err := readReply(indented.Bytes())
	if err != nil || len(got) != 3 || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
}

func BenchmarkReply(b *testing.B) {
	reply := []byte(standInReply(b))
	for b.Loop() {
		if _, _, err := readReply(reply); err != nil {
			b.Fatal(err)
		}
	}
}
