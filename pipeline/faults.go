package pipeline

import (
	"cmp"
	"time"
)

// This file is the state machine of a failed request, which docs/guarantees.md gives as a table.
//
//	sent ──fails──> waiting ──> sent             while the batch has spare tries
//	       └──────> suspect ──probe fails──> excused, and sent again: the fault is the service's
//	                   └──────probe passes─> struck: sent again, halved, or at last blamed
//
// probe.go sends the probes, and throttle.go decides who waits after a 429.

// rule says how much evidence one kind of fault takes.
type rule struct {
	// split is the strike at which an array is halved, and blame the one at which a lone input is given up.
	split, blame int
	// spare is how many more tries come before each probe.
	spare int
	// varied adds up to two more for a lone input, so that a service which fails in a rhythm cannot frame it.
	varied bool
	// sized asks for a probe as large as a lone input, since a quota or a budget can have room for a small one.
	sized  bool
	reason string
}

// A service that fails at random, at any rate, gets a good lone input blamed less than once in 50,000.
// A refusal takes two strikes, in case an outage ended between the first one and its probe.
var rules = [...]rule{
	Unavailable: {split: 2, blame: 8, varied: true, reason: "api_error"},
	Unreachable: {split: 2, blame: 8, varied: true, reason: "api_error"},
	Throttled:   {split: 1, blame: 6, spare: 1, varied: true, sized: true, reason: "rejected"},
	Denied:      {split: 1, blame: 6, varied: true, sized: true, reason: "rejected"},
	TooLarge:    {split: 1, blame: 2, reason: "rejected"},
	Rejected:    {split: 1, blame: 2, reason: "rejected"},
	Confirmed:   {split: 1, blame: 1, reason: "rejected"},
	Unfetched:   {split: 1, blame: 1, reason: "rejected"},
}

// excusedTries is how many more tries follow a failed probe. A service that answers only now and then must not spend
// all its answers on probes.
const excusedTries = 2

// fetchWaits spread the tries of an image whose host fails over about a minute. They are few, since each try costs as
// much quota as a hundred posts.
var fetchWaits = []time.Duration{4 * time.Second, 15 * time.Second, 45 * time.Second}

// record is what has happened to a batch.
type record struct {
	err      *Error
	failedAt time.Time
	// strikes counts, for each kind of fault, the failures after which a probe showed that the service worked.
	strikes [len(rules)]int
	// tries counts the failures since the last probe. A batch that was excused starts below 0.
	tries int
	// inconclusive counts the probes beside it that the quota or their size made fail. They space out its tries.
	inconclusive int
	// halved is set on a part of a failed array, which is split again at its first strike.
	halved bool
	// refusal is the last 429, until it is known whose fault that was.
	refusal   *Error
	refusedAt time.Time
}

func (b *batch) rule() rule { return rules[b.err.Fault] }

// spareTries returns how often the batch is simply sent again before a probe is spent on it.
func (b *batch) spareTries() int {
	rule, strikes := b.rule(), b.strikes[b.err.Fault]
	switch {
	case len(b.units) > 1 && b.halved:
		return 0
	case len(b.units) == 1 && rule.varied:
		return rule.spare + strikes%3
	default:
		return rule.spare
	}
}

// failed moves a batch on from a failed request.
func (r *run) failed(b *batch, err *Error) {
	b.err, b.failedAt = err, time.Now()
	b.tries++
	if r.stopping {
		return
	}
	r.log.Debug("request failed", "inputs", len(b.units), "error", err)
	wait := max(err.RetryAfter, backoff(0, time.Second))
	switch err.Fault {
	case Throttled:
		wait = r.throttled(b)
	case Denied:
		r.down = true
	case TooLarge:
		if len(b.units) > 1 {
			r.capacity.tooLarge(r.cost(b))
		}
	default:
		r.failures++
	}
	switch array := len(b.units) > 1; {
	case err.Fault == Unfetched && !array && b.tries <= len(fetchWaits):
		r.retry(b, fetchWaits[max(b.tries, 1)-1])
	case err.Fault == Confirmed, err.Fault == Unfetched, err.Fault == TooLarge && array:
		r.strike(b) // The reply itself shows that the service works.
	case b.tries <= b.spareTries() && !r.down:
		r.retry(b, wait)
	case array && r.failures == 1 && r.answered && !b.rule().sized:
		r.strike(b) // So do the answers around a single failure, well enough for a retry or a split.
	default:
		r.suspect(b)
	}
}

// suspect queues a batch for a probe. Failed requests count against the quota, so if probes have found no room beside
// this batch before, the next one comes later.
func (r *run) suspect(b *batch) {
	if b.inconclusive == 0 {
		r.suspects = append(r.suspects, b)
		return
	}
	r.after(backoff(b.inconclusive, time.Minute), func() { r.suspects = append(r.suspects, b) })
}

// strike acts on a failure that happened while the service worked.
func (r *run) strike(b *batch) {
	rule, fault := b.rule(), b.err.Fault
	b.strikes[fault]++
	b.tries = 0
	switch strikes := b.strikes[fault]; {
	case len(b.units) > 1 && (strikes >= rule.split || b.halved):
		r.halve(b)
	case len(b.units) == 1 && strikes >= rule.blame:
		r.release(b.units[0], nil, &Problem{Reason: rule.reason, Detail: cmp.Or(b.err.Detail, b.err.Message)})
	case fault == Throttled: // The probe has shown that the wait which the server asked for is not needed.
		r.retry(b, backoff(strikes-1, time.Second))
	default:
		r.retry(b, max(b.err.RetryAfter, backoff(strikes-1, time.Second)))
	}
}

// excuse forgets a batch's strikes, since the service has failed a probe too.
func (r *run) excuse(b *batch, wait time.Duration) {
	b.strikes, b.tries = [len(rules)]int{}, -excusedTries
	r.retry(b, wait)
}

// retry queues a batch, which holds up no other while it waits.
func (r *run) retry(b *batch, wait time.Duration) {
	if wait <= 0 {
		r.retries = append(r.retries, b)
		return
	}
	r.after(wait, func() { r.retry(b, 0) })
}

func (r *run) halve(b *batch) {
	if b.err.Fault != Throttled && r.capacity.split(len(b.units)) {
		r.log.Warn("the endpoint fails on large arrays; sending smaller ones (--batch-size sets this for good)",
			"inputs", r.capacity.inputs, "error", b.err)
	}
	mid := len(b.units) / 2
	for _, half := range [][]*unit{b.units[mid:], b.units[:mid]} {
		r.retry(&batch{units: half, record: record{halved: true}}, 0)
	}
}
