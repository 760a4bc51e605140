package test

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/source/kafka"
)

const (
	unavailable = "__debezium_unavailable_value"
	// wholeRows changes with any write to any post.
	wholeRows = "select string_agg(p::text, ';' order by id) from modpipe.post p"
)

var (
	debeziumFlags = []string{"--id-field", "after.id", "--text-field", "after.title,after.body"}
	rudeBody      = "A long body. " + sandbox.Marker("harassment")
	rudeTitle     = "A new title " + sandbox.Marker("violence")
)

func change(id, title, body string) string {
	return fmt.Sprintf(`{"op":"u","after":{"id":%q,"title":%q,"body":%q}}`, id, title, body)
}

func (s *stack) placeholderStayedOut() {
	s.t.Helper()
	sent, _ := s.sentWith(unavailable)
	equal(s.t, "placeholders sent", sent, 0)
	s.want("0", "select count(*) from modpipe.post p where strpos(p::text, $1) > 0", unavailable)
}

// verdictsOf spells a post's verdicts as their flags, with a question mark after an incomplete one.
func (s *stack) verdictsOf(id string) string {
	var all []string
	for _, r := range s.consume("verdicts") {
		if string(r.Key) != id {
			continue
		}
		v := decode[kafka.Verdict](s.t, string(r.Value))
		word := "null"
		if v.Flagged != nil {
			word = fmt.Sprint(*v.Flagged)
		}
		if v.Incomplete {
			word += "?"
		}
		all = append(all, word)
	}
	return strings.Join(all, " ")
}

func TestDebeziumPlaceholdersOfEveryForm(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.produce(postJSON(1, rudeBody), `{"id":"2","text":"calm","image_url":"https://example.invalid/a"}`)
	s.work()
	before := s.text(wholeRows)
	s.produce(
		postJSON(1, unavailable),
		postJSON(1, base64.StdEncoding.EncodeToString([]byte(unavailable))),
		postJSON(1, hex.EncodeToString([]byte(unavailable))),
		`{"id":"1","text":["`+unavailable+`"]}`,
		`{"id":"2","text":"calm","image_url":["`+unavailable+`"]}`,
		`{"id":"2","text":"`+unavailable+`","image_url":"https://example.invalid/a"}`,
		postJSON(3, unavailable))
	log := s.work().stderr.String()
	contains(t, log, "blank=7")
	equal(t, "warnings", strings.Count(log, "REPLICA IDENTITY FULL"), 1)
	s.want(before, wholeRows)
	equal(t, "dead letters", s.count("dead_letters"), 0)

	s.produce(`{"id":"4","text":"kept","bio":"` + unavailable + `","user":{"n":1,"tags":["` + unavailable + `"]}}`)
	s.work("--keep-field", "bio,user")
	s.want(`{"user": {"n": 1}}`, "select metadata::text from modpipe.results where id = '4'")
	s.placeholderStayedOut()

	s.produce(postJSON(1, "Why do I see "+unavailable+" here?"))
	s.work()
	s.want("(f,f)", "select (flagged, incomplete) from modpipe.results where id = '1'")
}

func TestDebeziumPartialRecordsNeverMakeAPostCleaner(t *testing.T) {
	t.Parallel()
	for _, keep := range []string{"all", "flagged", "none"} {
		t.Run(keep, func(t *testing.T) {
			s := newStack(t).withBroker(1)
			s.createTopic("verdicts", 1, nil)
			flags := append([]string{"--store-text", keep, "--output-topic", "verdicts", "--batch-size", "1"},
				debeziumFlags...)
			// The likes are read while the posts that they belong to are in flight.
			release := s.hold("A long body")
			s.produce(
				change("liked", "Title", rudeBody), change("liked", "Title", unavailable),
				change("liked", unavailable, unavailable),
				change("calm", "Title", "A long body."), change("calm", "Title", unavailable),
				change("retitled", "Title", "A long body."), change("retitled", rudeTitle, unavailable),
				change("softened", "Title", rudeBody), change("softened", "Kind title", unavailable),
				change("rewritten", "Title", rudeBody), change("rewritten", rudeTitle, unavailable),
				change("rewritten", "Title", "Sorry."),
				change("unseen", "Title", unavailable))
			worker := s.start(append([]string{"run"}, flags...)...)
			s.awaitCount("results where id = 'unseen'", 1)
			release()
			s.awaitCommitted()
			worker.stop()

			s.want("(calm,f,f,f,f) (liked,t,f,t,f) (retitled,t,t,f,t) (rewritten,f,f,f,f) (softened,t,t,t,f) "+
				"(unseen,,t,f,f)", `select string_agg((id, flagged, incomplete, harassment > 0.5, violence > 0.5)::text,
				' ' order by id) from modpipe.results`)
			s.want("true", "select harassment = $1 from modpipe.results where id = 'liked'",
				sandbox.Scores("Title\n\n" + rudeBody)[0])
			for id, want := range map[string]string{
				"liked": "true", "calm": "false", "retitled": "false true?",
				"softened": "true true?", "unseen": "null?",
			} {
				equal(t, "verdicts of "+id, s.verdictsOf(id), want)
			}
			if keep == "none" {
				s.want("0", "select count(*) from modpipe.post p where p::text ~ 'Title| title'")
			} else {
				s.want("true", "select strpos(text, $1) > 0 from modpipe.results where id = 'retitled'", rudeTitle)
			}

			before := s.text(wholeRows)
			s.env = append(s.env, "MODPIPE_GROUP=replay")
			s.group = "replay"
			s.work(flags...)
			s.want(before, wholeRows)
			equal(t, "verdicts after a replay", s.verdictsOf("retitled"), "false true? true? true?")
			equal(t, "dead letters", s.count("dead_letters"), 0)
			s.placeholderStayedOut()

			s.run("erase", "--source", "posts", "retitled")
			s.want("(,,)", "select (text, pieces, amendment) from modpipe.post where id = 'retitled'")
		})
	}
}

func TestDebeziumLikesCostNoRequest(t *testing.T) {
	t.Parallel()
	for _, keep := range []string{"all", "none"} {
		t.Run(keep, func(t *testing.T) {
			s := newStack(t).withBroker(1)
			flags := append([]string{"--store-text", keep, "--no-cache"}, debeziumFlags...)
			like := change("liked", "Title", unavailable)
			s.produce(change("liked", "Title", rudeBody), like)
			s.work(flags...)
			before := s.text(wholeRows)
			s.produce(like, like)
			contains(t, s.work(flags...).stderr.String(), "blank=2")
			s.want(before, wholeRows)
			sent, _ := s.sentWith("Title")
			equal(t, "inputs with the title", sent, 1)
		})
	}
}

func TestDebeziumWholeRecordsThatComeLate(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.behave(sandbox.Behaviour{Fault: poisoned})
	s.produce(
		change("liked", "Title", "POISON "+rudeBody), change("liked", "Title", unavailable),
		change("retitled", "Title", "POISON"), change("retitled", rudeTitle, unavailable),
		change("refused", "Title", rudeBody), change("refused", "POISON title", unavailable),
		change("archived", "Title", unavailable))
	s.work(debeziumFlags...)
	const states = `select string_agg((id, flagged, incomplete, harassment > 0.5)::text, ' ' order by id)
		from modpipe.results`
	s.want("(archived,,t,f) (liked,,t,f) (refused,t,f,t) (retitled,t,t,f)", states)

	s.behave(sandbox.Behaviour{})
	s.run("dead-letters", "retry")
	archive := s.write("old.jsonl", change("archived", "Title", rudeBody))
	s.run(append([]string{"backfill", archive, "--source", "posts"}, debeziumFlags...)...)
	s.want("(archived,t,f,t) (liked,t,f,t) (refused,t,t,t) (retitled,t,t,f)", states)
	equal(t, "dead letters", s.count("dead_letters"), 0)
	contains(t, s.run("rescore", "--incomplete"), "2 incomplete posts cannot be tried")
	s.placeholderStayedOut()
}

func TestDebeziumDumpsAreBackfilled(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string][]string{
		"live": nil, "batch": {"--batch-api", "--batch-api-poll", "10ms"}, "topic": {"--to-topic", "posts"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStack(t).withBroker(1)
			dump := s.write("dump.jsonl", strings.Join([]string{
				change("liked", "Title", rudeBody), change("liked", "Title", unavailable),
				change("liked", unavailable, unavailable),
				change("retitled", "Title", "Calm."), change("retitled", rudeTitle, unavailable),
				change("unseen", "Title", unavailable),
			}, "\n"))
			s.run(append(append([]string{"backfill", dump}, debeziumFlags...), flags...)...)
			if name == "topic" {
				s.work()
			}
			s.want("(liked,t,f) (retitled,t,t) (unseen,,t)",
				"select string_agg((id, flagged, incomplete)::text, ' ' order by id) from modpipe.results")
			s.placeholderStayedOut()
		})
	}
}
