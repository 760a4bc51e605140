package test

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/modpipe/modpipe/internal/sandbox"
)

// refusing fails every request that holds one of the posts with a fault.
func refusing(fault sandbox.Fault, ids ...int) func(context.Context, sandbox.Request) sandbox.Fault {
	return func(_ context.Context, req sandbox.Request) sandbox.Fault {
		for _, id := range ids {
			if holds(req, fmt.Sprintf("Post %d of", id)) {
				return fault
			}
		}
		return sandbox.NoFault
	}
}

func TestATextThatIsAlwaysRefusedStopsNoOther(t *testing.T) {
	for name, fault := range map[string]sandbox.Fault{
		"a rate limit": sandbox.RateLimited, "a 429 without a code": sandbox.BareTooManyRequests,
		"a firewall": sandbox.Forbidden,
	} {
		t.Run(name, func(t *testing.T) {
			s := newStack(t)
			s.behave(sandbox.Behaviour{Fault: refusing(fault, 0, 170)})
			s.backfill(s.writePosts("posts.jsonl", 300), "--tpm", "5000000", "--canary-interval", "0")
			equal(t, "results", s.count("results"), 298)
			s.want("0 rejected,170 rejected",
				"select string_agg(id || ' ' || reason, ',' order by id) from modpipe.dead_letters")
			s.want("1", "select scale from modpipe.quota_account")
		})
	}
}

func TestAQuotaThatFitsOnlyAProbeBlamesNobody(t *testing.T) {
	s := newStack(t)
	var refusals atomic.Int64
	s.behave(sandbox.Behaviour{Fault: func(_ context.Context, req sandbox.Request) sandbox.Fault {
		// This is more refusals than it takes to give up a text.
		if len(strings.Join(req.Texts, "")) > 50 && refusals.Add(1) <= 24 {
			return sandbox.RateLimited
		}
		return sandbox.NoFault
	}})
	s.backfill(s.writePosts("posts.jsonl", 1), "--canary-interval", "0")
	s.verify(1)
}
