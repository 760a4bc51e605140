package test

import (
	"flag"
	"fmt"
	"maps"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
	"github.com/modpipe/modpipe/store"
)

var update = flag.Bool("update", false, "rewrite the golden files")

// golden compares with a file that pins a part of the public contract. Lines may be added to one, but none removed.
func golden(t *testing.T, name, got string) {
	t.Helper()
	path := "testdata/" + name + ".golden"
	if *update {
		check(t, os.WriteFile(path, []byte(got), 0o644))
	}
	want, err := os.ReadFile(path)
	check(t, err)
	if got != string(want) {
		only := func(a, b string) []string {
			return slices.DeleteFunc(strings.Split(a, "\n"), func(line string) bool {
				return slices.Contains(strings.Split(b, "\n"), line)
			})
		}
		t.Errorf("%s is out of date: run make golden, and remove nothing that was released.\nNew: %q\nGone: %q", path,
			only(got, string(want)), only(string(want), got))
	}
}

// shape lists the paths in JSON documents with their types. Categories and actions as keys count as one.
func shape(name string, documents ...string) string {
	types := map[string][]string{}
	var walk func(path string, v gjson.Result)
	walk = func(path string, v gjson.Result) {
		kind := map[gjson.Type]string{
			gjson.Null: "null", gjson.False: "boolean", gjson.True: "boolean", gjson.Number: "number",
			gjson.String: "string",
		}[v.Type]
		if kind != "" {
			types[path] = append(types[path], kind)
			return
		}
		v.ForEach(func(key, child gjson.Result) bool {
			switch {
			case v.IsArray():
				walk(path+"[]", child)
			case slices.Contains(store.Categories(), key.Str) || strings.HasSuffix(path, ".before") ||
				strings.HasSuffix(path, ".after"):
				walk(path+".*", child)
			default:
				walk(path+"."+key.Str, child)
			}
			return true
		})
	}
	for _, document := range documents {
		walk("", gjson.Parse(document))
	}
	text := name + "\n"
	for _, path := range slices.Sorted(maps.Keys(types)) {
		kinds := slices.Compact(slices.Sorted(slices.Values(types[path])))
		if len(kinds) > 1 {
			kinds = slices.DeleteFunc(kinds, func(kind string) bool { return kind == "null" })
		}
		text += fmt.Sprintf("  %s %s\n", path, strings.Join(kinds, "|"))
	}
	return text
}

func TestContractOfTheSchema(t *testing.T) {
	s := newStack(t)
	s.run("migrate")
	golden(t, "views", testdb.Value[string](t, s.pool, `
		select string_agg(format(E'%s.%s %s\n', table_name, column_name, data_type), ''
		order by table_name, ordinal_position)
			|| 'policy_action(' || pg_get_function_arguments('modpipe.policy_action'::regproc) || E')\n'
		from information_schema.columns
		where table_schema = 'modpipe'
		and table_name in ('results', 'result_history', 'dead_letters', 'labels', 'policies',
			'judgements', 'samples')`))
}

func TestContractOfVerdictsAndReports(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.createTopic("verdicts", 1, nil)
	var reports string
	pin := func(commands ...string) {
		for _, command := range commands {
			commandName := regexp.MustCompile(
				`^[a-z-]+( (list|retry|discard|import|sample|agreement|save|show|--dry-run))?`)
			name := commandName.FindString(command)
			reports += shape(name, s.run(append(strings.Fields(command), "--json")...))
		}
	}
	s.label(s.forum(600), everyPost)
	s.write("a.csv", "id,text,created_at,score,n\n1,one,2024-01-01,0.5,1\n2,x,y,z,too,wide\n")
	s.write("v.csv", "id,score,label\n1,0.5,1\n9999,0.5,1\n")
	pin("version", "migrate", "doctor", "demo", "backfill --dry-run a.csv --keep-field n", "backfill a.csv",
		"calibrate --category harassment --save main",
		"policy save "+s.write("p.yaml",
			"{name: both, model: stand-in, thresholds: {harassment: {review: 0.6, block: 0.7}, hate: {block: 0}}}"),
		"policy list", "policy show both", "whatif --policy main --review harassment=0.6", "stats --by author",
		"export --source forum --flagged",
		"labels sample --category harassment", "labels import v.csv --source forum --category hate")

	worker := s.start("run", "--output-topic", "verdicts", "--policy", "both", "--keep-field", "n", "--tpm", "9999999")
	s.produce(`{"id":1,"text":"calm","n":1}`, `{"id":2,"body":"x"}`)
	s.awaitCommitted()
	golden(t, "verdict", shape("verdict", string(s.consume("verdicts")[0].Value)))
	s.awaitCount("worker where (report ->> 'cache_misses')::int > 0", 1)
	testdb.Exec(t, s.pool, "update modpipe.checkpoint set finished = false where source = 'a.csv'")
	s.behave(sandbox.Behaviour{Shift: 1})
	pin("status", "dead-letters list", "rescore", "drift --policy main --save next")

	base := s.start("serve", "--listen", "127.0.0.1:0").url()
	for _, route := range []string{
		"catalog", "status", "stats", "queue?all=true", "posts?id=1", "text?source=forum&id=1&model=stand-in@1",
		"calibration", "drift?policy=main",
	} {
		_, body := get(t, base+"/api/"+route)
		reports += shape("GET /api/"+strings.Split(route, "?")[0], body)
	}
	worker.stop()
	pin("scores import v.csv --source forum --model vendor --category hate", "dead-letters retry",
		"dead-letters discard --all", "erase --source forum 1 x", "prune --older-than 1d")
	golden(t, "reports", reports)
}

func TestContractOfReviewersAndQuality(t *testing.T) {
	s := newStack(t)
	posts := s.community("forum", 600, 0.8)
	s.judge(s.draw(posts, "--category harassment --size 50"))
	s.run("calibrate", "--category", "harassment", "--threshold", "0.5", "--save", "main")
	s.judge(s.draw(posts, "--policy main --size 200"))
	run := func(command string) string { return s.run(append(strings.Fields(command), "--json")...) }
	const agreement = "labels agreement --category harassment"
	undefined := run(agreement)
	s.write("two.csv", "id,reviewer,harassment,note\n0,a,0,\n0,a,1,\n0,b,1,\n1,a,0,\n1,b,0,\n")
	reports := shape("labels import", run("labels import two.csv --source forum"))
	reports += shape("labels agreement", undefined, run(agreement+" --source forum"))
	reports += shape("quality", run("quality --policy main --by language"))

	base := s.start("serve", "--listen", "127.0.0.1:0", "--user-header", "X-User").url()
	for _, route := range []string{"catalog", "posts?id=0", "quality?policy=main&by=language"} {
		_, body, _ := request(t, http.MethodGet, base+"/api/"+route, "", "X-User", "a")
		reports += shape("GET /api/"+strings.Split(route, "?")[0], body)
	}
	_, body, _ := request(t, http.MethodPost, base+"/api/labels",
		`{"source":"forum","id":"2","category":"hate","label":true,"hand_picked":true}`,
		"X-User", "a", "Content-Type", "application/json")
	golden(t, "reviewers", reports+shape("POST /api/labels", body))
}

// TestTheRecipesRun runs each SQL block of the manual on a database that gives every one of them rows.
func TestTheRecipesRun(t *testing.T) {
	s := newStack(t)
	s.behave(sandbox.Behaviour{Fault: poisoned})
	s.label(s.forum(500), everyPost)
	s.run("labels", "sample", "--category", "harassment", "--size", "50")
	s.run("calibrate", "--category", "harassment", "--save", "main")
	s.backfill(s.write("more.jsonl", `{"id":1,"text":"calm","image_url":"POISON"}`+"\njunk\n"+
		postJSON(2, strings.Repeat("Calm words. ", 400)+"idiot")))
	s.behave(sandbox.Behaviour{Shift: 1})
	s.run("rescore")
	page, err := os.ReadFile("../docs/recipes.md")
	check(t, err)
	recipes := regexp.MustCompile("(?s)```sql\n(.*?);\n```").FindAllStringSubmatch(string(page), -1)
	equal(t, "recipes found", len(recipes), strings.Count(string(page), "```")/2)
	for _, recipe := range recipes {
		s.want("true", "select count(r::text) > 0 from ("+recipe[1]+") r")
	}
}
