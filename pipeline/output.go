package pipeline

import (
	"context"
	"fmt"
)

// output is the part of a run that saves outcomes. One write runs at a time and takes all that has
// finished, so writes grow with the load and a lone post is written at once.
type output struct {
	finished []*post
	// fresh holds answers that are not yet in the cache. unsaved counts those that never will be,
	// until their posts are written.
	fresh            map[Key]*Result
	unsaved          int
	writing, caching bool
	storageErr       error
}

func (r *run) startWrite() {
	if r.writing || r.writeCtx.Err() != nil {
		return
	}
	if len(r.finished) == 0 {
		r.unsaved = 0 // These answers are parts of posts that still wait for others.
		return
	}
	r.writing = true
	posts := r.finished
	answers := r.unsaved
	r.finished = nil
	outcomes := make([]*Outcome, len(posts))
	for i, p := range posts {
		outcomes[i] = &p.Outcome
	}
	r.spawn(func() func() {
		err := r.persist(r.writeCtx, func(ctx context.Context) error { return r.cfg.Sink.Write(ctx, outcomes) })
		return func() {
			r.writing = false
			if err != nil {
				r.log.Warn("stopping with results unsaved; their posts will be read again",
					"posts", len(posts), "error", err)
				r.fail(fmt.Errorf("save results: %w", err))
				return
			}
			r.unsaved -= answers
			for _, p := range posts {
				r.acknowledge(p)
			}
		}
	})
}

// startCaching does not wait for the sink, so that what was paid for is safe even while the sink is stuck.
func (r *run) startCaching() {
	if r.caching || len(r.fresh) == 0 || r.writeCtx.Err() != nil {
		return
	}
	r.caching = true
	fresh := r.fresh
	r.fresh = make(map[Key]*Result, len(fresh))
	r.spawn(func() func() {
		// persist fails only when the run is stopping, and a lost entry costs no more than a request.
		_ = r.persist(r.writeCtx, func(ctx context.Context) error { return r.cfg.Cache.Put(ctx, fresh) })
		return func() {
			r.caching = false
			for key, result := range fresh {
				if u := r.units[key]; u != nil && u.result == result {
					delete(r.units, key)
				}
			}
		}
	})
}

func (r *run) acknowledge(p *post) {
	r.stats.Held--
	r.heldBytes -= p.size
	switch p.Status {
	case Scored:
		r.stats.Scored++
	case Incomplete:
		r.stats.Incomplete++
	case Blank:
		r.stats.Blank++
	case Deleted:
		r.stats.Deleted++
	case Dead:
		r.stats.Dead++
		// A flood of dead letters must not flood the log.
		if n := r.stats.Dead; n <= 10 || n%1000 == 0 {
			r.log.Warn("dead letter (see: modpipe dead-letters list)", "position", p.Message.Position,
				"reason", p.Problem.Reason, "total", n)
		}
	case Deferred:
	}
	if p.Flagged() == FlagTrue {
		r.stats.Flagged++
	}
	if p.Message.Ack != nil {
		p.Message.Ack(&p.Outcome)
	}
	r.letFollow(p)
}
