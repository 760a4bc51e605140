package pipeline

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
)

// Reading pauses at either bound, so that memory does not grow with the backlog.
const (
	maxHeldMessages = 6144
	maxHeldBytes    = 16 << 20
	maxLookup       = 1024
)

// intake is the part of a run that turns messages into units and answers the known ones.
type intake struct {
	reading, drained, looking bool
	heldBytes                 int
	// units holds each text from its first sight until its result is in the cache.
	units     map[Key]*unit
	unchecked []*unit
	// unwritten holds each post's whole versions until they end.
	unwritten     map[postName][]*post
	warnedPartial bool
	// uncompared holds the partial posts that wait to be compared with what the sink has.
	uncompared []*post
	comparing  bool
}

// unit is one input, with all the parts that wait for its answer.
type unit struct {
	Input
	waiters []waiter
	result  *Result
}

type waiter struct {
	post *post
	part int
}

func (r *run) startRead() {
	if r.reading || r.drained || r.down || r.stats.Held >= maxHeldMessages || r.heldBytes >= maxHeldBytes {
		return
	}
	r.reading = true
	r.spawn(func() func() {
		messages, err := r.src.Read(r.intakeCtx)
		posts := make([]*post, len(messages))
		for i, m := range messages {
			posts[i] = newPost(m)
		}
		return func() {
			r.reading = false
			if r.stopping {
				return
			}
			for _, p := range posts {
				r.admit(p)
			}
			r.drained = err != nil
			if !errors.Is(err, io.EOF) {
				r.err = cmp.Or(r.err, err)
			}
		}
	})
}

func (r *run) admit(p *post) {
	r.stats.Held++
	r.heldBytes += p.size
	if !r.holdBack(p) {
		r.begin(p)
	}
}

func (r *run) begin(p *post) {
	if p.Status != "" {
		r.finished = append(r.finished, p)
		return
	}
	p.waiting = len(p.parts)
	for i := range p.parts {
		r.request(waiter{post: p, part: i})
	}
}

// request finds or makes the unit that will answer w.
func (r *run) request(w waiter) {
	in := w.post.parts[w.part].input
	if !r.cacheable(in) {
		r.ready = append(r.ready, &unit{Input: in, waiters: []waiter{w}})
		return
	}
	u := r.units[in.Key]
	switch {
	case u == nil || u.result != nil && !r.current(u.result):
		u = &unit{Input: in, waiters: []waiter{w}}
		r.units[in.Key] = u
		r.unchecked = append(r.unchecked, u)
	case u.result != nil:
		r.stats.CacheHits++
		r.deliver(w, u.result, nil)
	default:
		r.stats.CacheHits++
		u.waiters = append(u.waiters, w)
	}
}

// cacheable leaves images out: what a URL points to can change.
func (r *run) cacheable(in Input) bool { return r.cfg.Cache != nil && in.Image == "" }

// current reports whether a result is of the model and revision that answer now.
func (r *run) current(result *Result) bool {
	return (r.model == "" || result.Model == r.model) && result.Revision == r.cfg.Revision(result.Model)
}

func (r *run) startLookup() {
	if r.looking || len(r.unchecked) == 0 {
		return
	}
	r.looking = true
	units := take(&r.unchecked, min(len(r.unchecked), maxLookup))
	keys := make([]Key, len(units))
	for i, u := range units {
		keys[i] = u.Key
	}
	r.spawn(func() func() {
		var known map[Key]*Result
		// persist fails only when the run is stopping, and then nothing more is sent.
		_ = r.persist(r.intakeCtx, func(ctx context.Context) (err error) {
			known, err = r.cfg.Cache.Get(ctx, keys)
			return err
		})
		return func() {
			r.looking = false
			for _, u := range units {
				if result := known[u.Key]; result != nil && r.current(result) {
					r.stats.CacheHits++
					r.release(u, result, nil)
				} else {
					r.stats.CacheMisses++
					r.ready = append(r.ready, u)
				}
			}
		}
	})
}

// release forgets u and answers its waiters. With neither result nor problem, they are deferred.
func (r *run) release(u *unit, result *Result, problem *Problem) {
	if r.units[u.Key] == u {
		delete(r.units, u.Key)
	}
	for _, w := range u.waiters {
		r.deliver(w, result, problem)
	}
}

func (r *run) deliver(w waiter, result *Result, problem *Problem) {
	p := w.post
	p.parts[w.part].result, p.parts[w.part].problem = result, problem
	if result == nil && problem == nil {
		p.Status = Deferred
	}
	p.waiting--
	if p.waiting > 0 {
		return
	}
	if p.Status == Deferred {
		r.acknowledge(p)
		return
	}
	// Scores of two models must not be merged: ask again for the parts that the old one answered.
	if stale := r.staleParts(p); len(stale) > 0 {
		p.waiting = len(stale)
		for _, i := range stale {
			r.ready = append(r.ready, &unit{Input: p.parts[i].input, waiters: []waiter{{post: p, part: i}}})
		}
		return
	}
	p.settle()
	r.finished = append(r.finished, p)
}

// staleParts returns nothing unless p's parts were answered by different models or revisions.
func (r *run) staleParts(p *post) []int {
	var first *Result
	var stale []int
	mixed := false
	for i, part := range p.parts {
		if part.result == nil {
			continue
		}
		first = cmp.Or(first, part.result)
		mixed = mixed || part.result.Model != first.Model || part.result.Revision != first.Revision
		if r.model == "" || !r.current(part.result) {
			stale = append(stale, i)
		}
	}
	if !mixed {
		return nil
	}
	return stale
}

// take removes the first n elements of a queue, leaving no reference to them behind.
func take[T any](queue *[]T, n int) []T {
	head := slices.Clone((*queue)[:n])
	clear((*queue)[:n])
	*queue = (*queue)[n:]
	return head
}
