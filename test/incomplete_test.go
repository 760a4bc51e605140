package test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/modpipe/modpipe/internal/sandbox"
)

var failingImage = "https://example.invalid/POISON" + sandbox.Marker("violence")

func withImage(id, text, image string) string {
	return fmt.Sprintf(`{"id":%q,"text":%q,"image_url":[%q]}`+"\n", id, text, image)
}

const postStates = `select string_agg((id, flagged, problem is not null, image_urls is not null)::text, ' ' order by id)
	from modpipe.post where model is not null`

func TestIncompletePostsAreTriedAgain(t *testing.T) {
	s := newStack(t)
	s.behave(sandbox.Behaviour{Fault: poisoned})
	file := s.write("posts.jsonl", withImage("a", "calm", failingImage)+withImage("erased", "calm", failingImage)+
		withImage("fine", "calm", "https://example.invalid/fine")+withImage("only", "", failingImage)+
		withImage("huge", "calm", "data:image/png;base64,POISON"+strings.Repeat("A", 1<<20)))
	contains(t, s.run("backfill", file), "3 of the stored are incomplete", "modpipe rescore --incomplete")
	s.run("erase", "--source", file, "erased")
	s.want("a", "select string_agg(id, ' ') from modpipe.post where image_urls is not null")
	contains(t, s.run("backfill", file), "2 of the stored are incomplete", "modpipe rescore --incomplete")

	before := s.text(wholeRows)
	contains(t, s.run("rescore", "--incomplete"), "1 of the stored are incomplete")
	s.want(before, wholeRows)

	s.behave(sandbox.Behaviour{})
	contains(t, s.run("rescore", "--incomplete"), "1 stored (1 flagged)", "1 incomplete post cannot be tried")
	s.run("dead-letters", "retry")
	s.want("(a,t,f,f) (fine,f,f,f) (huge,,t,f) (only,t,f,f)", postStates)
	equal(t, "recorded rescores", s.count("rescore"), 0)
	equal(t, "dead letters", s.count("dead_letters"), 0)
	contains(t, s.run("backfill", file), "1 of the stored are incomplete")

	s.run("backfill", file, "--restart")
	s.want("0", "select count(*) from modpipe.results where incomplete")
	s.start("rescore", "--incomplete", "--sample", "1").fails(2, "incomplete", "sample")
}

func TestIncompletePostsHonourStoreText(t *testing.T) {
	s := newStack(t)
	s.behave(sandbox.Behaviour{Fault: poisoned})
	file := s.write("posts.jsonl", withImage("calm", "calm", failingImage)+withImage("rude", rudeBody, failingImage))
	s.run("backfill", file, "--store-text", "flagged")
	s.want("(calm,,t,f) (rude,t,t,t)", postStates)
	s.run("backfill", file, "--store-text", "none", "--restart")
	s.want("(calm,,t,f) (rude,t,t,f)", postStates)
	contains(t, s.run("rescore", "--incomplete"), "2 incomplete posts cannot be tried", "backfill --restart")
}

func TestIncompletePostsNeverOverwriteAnEdit(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.behave(sandbox.Behaviour{Fault: poisoned})
	s.produce(withImage("1", "calm", failingImage), withImage("2", "calm", failingImage))
	s.work()
	// An earlier release stores an edit without touching the URLs.
	_, err := s.pool.Exec(t.Context(), "update modpipe.post set text = 'other', text_hash = 1 where id = '2'")
	check(t, err)

	release := s.hold("POISON")
	sent, _ := s.sentWith("POISON")
	rescore := s.start("rescore", "--incomplete")
	s.awaitSent("POISON", sent+1)
	s.produce(postJSON(1, "edited"))
	s.work()
	release()
	contains(t, rescore.succeeds(), "1 incomplete post cannot be tried")
	s.want("(edited,f,f) (other,,t)",
		"select string_agg((text, flagged, incomplete)::text, ' ' order by id) from modpipe.results")
}
