package pipeline

import (
	"context"
	"slices"
)

// A partial message is judged against what the sink holds of its post. So it waits, before it is even scored, until
// the whole versions that were read before it have been written. It is then scored only if it has something new.

type postName struct{ source, id string }

func (p *post) name() postName { return postName{source: p.Message.Source, id: p.Message.ID} }

// holdBack notes a newly read post, and reports whether it has to wait.
func (r *run) holdBack(p *post) bool {
	if p.Message.ID == "" {
		return false
	}
	if !p.Message.Partial {
		if r.unwritten == nil {
			r.unwritten = map[postName][]*post{}
		}
		r.unwritten[p.name()] = append(r.unwritten[p.name()], p)
		return false
	}
	if !r.warnedPartial {
		r.warnedPartial = true
		r.log.Warn("a record lacks text or images that its update did not change, as Debezium's do; such records "+
			"never lower a post's scores. To get whole records, run on the source database: "+
			"ALTER TABLE ... REPLICA IDENTITY FULL", "position", p.Message.Position)
	}
	if p.Status == Blank {
		return false
	}
	for _, earlier := range r.unwritten[p.name()] {
		earlier.followers = append(earlier.followers, p)
		p.ahead++
	}
	if p.ahead == 0 {
		r.compare(p)
	}
	return true
}

// compare begins a partial post, unless the sink holds all of it.
func (r *run) compare(p *post) {
	if r.cfg.Holds == nil || p.Status != "" {
		r.begin(p)
		return
	}
	r.uncompared = append(r.uncompared, p)
	r.startComparing()
}

// startComparing runs one look-up at a time, which takes all that waits.
func (r *run) startComparing() {
	if r.comparing || r.stopping || len(r.uncompared) == 0 {
		return
	}
	r.comparing = true
	posts := take(&r.uncompared, min(len(r.uncompared), maxLookup))
	parts := make([]*Message, len(posts))
	for i, p := range posts {
		parts[i] = p.Message
	}
	r.spawn(func() func() {
		var held []bool
		err := r.persist(r.intakeCtx, func(ctx context.Context) (err error) {
			held, err = r.cfg.Holds(ctx, parts)
			return err
		})
		return func() {
			r.comparing = false
			if err != nil {
				return // The run is stopping, and the posts stay unacknowledged.
			}
			for i, p := range posts {
				if held[i] {
					p.Outcome = Outcome{Message: p.Message, Status: Blank}
				}
				r.begin(p)
			}
			r.startComparing()
		}
	})
}

// letFollow starts the posts that waited only for p, which has ended.
func (r *run) letFollow(p *post) {
	rest := slices.DeleteFunc(r.unwritten[p.name()], func(other *post) bool { return other == p })
	if len(rest) == 0 {
		delete(r.unwritten, p.name())
	} else {
		r.unwritten[p.name()] = rest
	}
	for _, follower := range p.followers {
		follower.ahead--
		if follower.ahead == 0 {
			r.compare(follower)
		}
	}
}

// Merge returns each category's higher score and the OR of the flags, as for the chunks of one post.
// Both results must be of one model and revision.
func (r *Result) Merge(other *Result) *Result { return merge([]*Result{r, other}) }
