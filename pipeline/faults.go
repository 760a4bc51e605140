package pipeline

import (
	"cmp"
	"time"
)

const (
	probeText = "Hello, and have a nice day."
	// probeImage is a grey square.
	probeImage = "data:image/png;base64," +
		"iVBORw0KGgoAAAANSUhEUgAAAEAAAABACAAAAACPAi4CAAAAKUlEQVR42u3MQREAAAwCIKMb3RD77SAA" +
		"6VEEAoFAIBAIBAKBQCAQfA8G320AeXC6efoAAAAASUVORK5CYII="
	// imageOutageWait spaces out the tries while all images fail, since each costs as much as a hundred posts.
	imageOutageWait = time.Minute

	// An input is blamed after this many rounds in a row in which it fails alone and a probe then
	// passes. A service that fails at random, at any rate, does that to a good input less than once in 65,000.
	strikesUnavailable = 8
	// A refused input is blamed after two rounds, in case an outage ended between its refusal and the probe.
	strikesRejected = 2

	// startProbes is how often an address that has never answered is tried.
	startProbes = 5
	// lastingThrottles is how many refusals in a row, with no answer between, count as trouble.
	lastingThrottles = 4
)

// health is the part of a run that tells the service's faults from the inputs'.
type health struct {
	// suspects have failed and wait for a probe to show whose fault that was.
	suspects []*batch
	// down holds back everything but probes.
	down                bool
	probing             bool
	failedProbes        int
	failures, throttles int
	throttledAt         time.Time
	serviceErr          error
}

func (r *run) failed(b *batch, err *Error) {
	b.err = err
	switch {
	case r.stopping:
	case err.Fault == Throttled:
		r.throttled(b)
		r.retries = append(r.retries, b)
	case err.Fault == Denied && !r.answered:
		r.fail(err)
	case err.Fault == TooLarge && len(b.units) > 1:
		r.capacity.tooLarge(b.tokens())
		r.halve(b)
	case err.Fault == Confirmed && len(b.units) > 1:
		r.halve(b)
	case err.Fault == Confirmed:
		r.blame(b, "rejected")
	default:
		r.log.Debug("request failed", "inputs", len(b.units), "error", err)
		r.down = r.down || err.Fault == Denied
		// One failure among answers needs no probe before a retry or a split.
		r.failures++
		if r.failures == 1 && len(b.units) > 1 && r.answered && !r.down {
			r.strike(b)
		} else {
			r.suspects = append(r.suspects, b)
		}
	}
}

// throttled pauses all sending. Requests that left before the last refusal do not lengthen the back-off.
func (r *run) throttled(b *batch) {
	err := *b.err
	if b.sentAt.After(r.throttledAt) {
		r.throttledAt = time.Now()
		r.throttles++
		if r.throttles >= lastingThrottles {
			r.trouble(&err)
		}
	}
	err.RetryAfter = cmp.Or(err.RetryAfter, backoff(r.throttles+1, time.Minute))
	if until := time.Now().Add(err.RetryAfter); until.After(r.pausedUntil) {
		r.pausedUntil = until
	}
	r.cfg.Limiter.Throttled(&err, b.tokens())
}

// strike acts on a failure that happened while the service worked: retry, split, or give up on a lone input.
func (r *run) strike(b *batch) {
	b.strikes++
	refused := b.err.Fault == Rejected || b.err.Fault == TooLarge
	switch {
	case len(b.units) > 1 && (refused || b.strikes >= 2):
		if r.capacity.split(len(b.units)) {
			r.log.Warn("the endpoint fails on large arrays; sending smaller ones (--batch-size sets this for good)",
				"inputs", r.capacity.inputs, "error", b.err)
		}
		r.halve(b)
	case refused && b.strikes >= strikesRejected:
		r.blame(b, "rejected")
	case b.strikes >= strikesUnavailable && b.units[0].Image != "" && !b.vouched:
		probe := &unit{Input: Input{Image: probeImage, Tokens: imageTokens}}
		r.retries = append(r.retries, &batch{units: []*unit{probe}, suspect: b})
	case b.strikes >= strikesUnavailable:
		r.blame(b, "api_error")
	default:
		r.after(max(b.err.RetryAfter, backoff(b.strikes-1, time.Second)), func() { r.retries = append(r.retries, b) })
	}
}

// imageProbed gives an image its last try if images work, since a text's probe says nothing about that.
// Otherwise the image waits, and texts keep flowing.
func (r *run) imageProbed(suspect *batch, err error) {
	var wait time.Duration
	suspect.vouched = err == nil || asError(err).Fault == Rejected
	if !suspect.vouched {
		r.log.Warn("the endpoint fails on all images; their posts wait", "error", err)
		wait = imageOutageWait
	}
	r.after(wait, func() { r.retries = append(r.retries, suspect) })
}

func (r *run) blame(b *batch, reason string) {
	r.release(b.units[0], nil, &Problem{Reason: reason, Detail: cmp.Or(b.err.Detail, b.err.Message)})
}

// halve keeps one strike on each half, so that a half that fails is split again at once.
func (r *run) halve(b *batch) {
	mid := len(b.units) / 2
	for _, half := range [][]*unit{b.units[mid:], b.units[:mid]} {
		r.retries = append(r.retries, &batch{units: half, strikes: min(len(half)-1, 1)})
	}
}

func (r *run) probeDue() bool { return !r.probing && (r.down || len(r.suspects) > 0) }

// probe sends a harmless text. Its answer speaks only for the batches that failed before it left.
func (r *run) probe() {
	r.probing = true
	suspects := r.suspects
	r.suspects = nil
	b := &batch{units: []*unit{{Input: Input{
		Text:   probeText,
		Key:    hash(probeText),
		Tokens: estimateTokens(probeText),
	}}}}
	r.send(b, func(_ []Result, err error) {
		if err == nil {
			r.probing = false
			r.down = false
			r.failedProbes = 0
			for _, s := range suspects {
				r.strike(s)
			}
			return
		}
		b.err = asError(err)
		if b.err.Fault == Throttled {
			r.throttled(b)
			r.probing = false
			r.suspects = append(r.suspects, suspects...)
			return
		}
		for _, s := range append(suspects, r.suspects...) {
			s.strikes = 0
			s.vouched = false
			r.retries = append(r.retries, s)
		}
		r.suspects = nil
		r.probeFailed(b.err)
	})
}

func (r *run) probeFailed(err *Error) {
	r.down = true
	r.failedProbes++
	if err.Fault == Rejected || err.Fault == TooLarge {
		err = &Error{Fault: Denied, Status: err.Status,
			Message: "the endpoint refuses even a harmless text (" + cmp.Or(err.Detail, err.Message) +
				"): check the base URL and the model"}
	}
	switch {
	case r.stopping:
	case !r.answered && (err.Fault == Denied || err.Fault == Unreachable && r.failedProbes >= startProbes):
		r.fail(err)
	default:
		if err.Fault == Denied || r.failedProbes >= 2 && (r.answered || err.Fault != Unreachable) {
			r.trouble(err)
		}
		r.after(max(err.RetryAfter, backoff(r.failedProbes-1, 10*time.Second)), func() { r.probing = false })
	}
}

func (r *run) trouble(err *Error) {
	if r.serviceErr == nil || r.serviceErr.Error() != err.Message {
		r.log.Warn("paused until the endpoint answers again", "error", err)
	}
	r.serviceErr = err
}

func (r *run) recovered() {
	if r.serviceErr != nil {
		r.log.Info("the endpoint answers again")
		r.serviceErr = nil
	}
}
