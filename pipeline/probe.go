package pipeline

import (
	"cmp"
	"slices"
	"strings"
	"time"
)

const (
	probeText = "Hello, and have a nice day."
	// probeFiller is repeated to make a probe as large as a request.
	probeFiller = "The weather is fine today. "
	// probeImage is a grey square.
	probeImage = "data:image/png;base64," +
		"iVBORw0KGgoAAAANSUhEUgAAAEAAAABACAAAAACPAi4CAAAAKUlEQVR42u3MQREAAAwCIKMb3RD77SAA" +
		"6VEEAoFAIBAIBAKBQCAQfA8G320AeXC6efoAAAAASUVORK5CYII="
	// imageStrikes is how many of the last strikes against an image need an image as their probe.
	imageStrikes = 3
	// imageOutageWait spaces out the tries while all images fail, since each costs as much as a hundred posts.
	imageOutageWait = time.Minute
	// startProbes is how often an address that has never answered is tried.
	startProbes = 5
)

// health is the part of a run that tells the service's faults from the inputs', by sending harmless probes.
type health struct {
	// suspects have failed, and wait for a probe to show whose fault that was.
	suspects []*batch
	// down holds back everything but probes.
	down    bool
	probing bool
	// failures and failedProbes count those since the last answer.
	failures, failedProbes int
	serviceErr             error
}

func (r *run) probeDue() bool { return !r.probing && (r.down || len(r.suspects) > 0) }

// needsImageProbe reports whether a text's probe would say too little about a batch.
func (b *batch) needsImageProbe() bool {
	rule := b.rule()
	lastStrikes := rule.varied && b.strikes[b.err.Fault] >= rule.blame-imageStrikes
	return b.units[0].Image != "" && (b.err.Fault == Throttled || lastStrikes)
}

// probe sends a harmless request. Its answer speaks only for the batches that failed before it left.
func (r *run) probe() {
	r.probing = true
	image := !r.down && r.suspects[0].needsImageProbe()
	var suspects []*batch
	r.suspects = slices.DeleteFunc(r.suspects, func(b *batch) bool {
		if b.needsImageProbe() == image {
			suspects = append(suspects, b)
		}
		return b.needsImageProbe() == image
	})
	probe := &batch{units: []*unit{{Input: Input{Image: probeImage, Tokens: imageTokens}}}}
	if !image {
		probe = r.textProbe(suspects)
	}
	r.send(probe, func(_ []Result, err error) {
		if err != nil {
			probe.err = asError(err)
		}
		r.probed(probe, suspects)
	})
}

// textProbe is one short text, or mirrors the largest suspect whose rule asks for that.
func (r *run) textProbe(suspects []*batch) *batch {
	textUnit := func(text string) *unit {
		return &unit{Input: Input{Text: text, Key: hash(text), Tokens: estimateTokens(text)}}
	}
	probe := &batch{units: []*unit{textUnit(probeText)}}
	for _, b := range suspects {
		// An array that is denied is simply halved, since a firewall may limit the size of a request.
		if !b.rule().sized || b.units[0].Image != "" || len(b.units) > 1 && b.err.Fault != Throttled {
			continue
		}
		mirror := &batch{}
		for _, u := range b.units {
			filler := strings.Repeat(probeFiller, 4*u.Tokens/len(probeFiller)+1)
			mirror.units = append(mirror.units, textUnit(filler[:4*u.Tokens]))
		}
		if r.cost(mirror) >= r.cost(probe) {
			probe = mirror
		}
	}
	return probe
}

// probed strikes the suspects if the probe passed, and excuses them if not.
func (r *run) probed(probe *batch, suspects []*batch) {
	err, image := probe.err, probe.units[0].Image != ""
	small := probe.units[0].Text == probeText
	switch {
	case err == nil, image && err.Fault == Rejected: // A server that takes no images has still answered.
		r.probing, r.failedProbes = false, 0
		r.down = r.down && image
		for _, b := range suspects {
			if b.err.Fault != Throttled || r.singledOut(b) {
				r.strike(b)
			} else {
				r.retry(b, 0)
			}
		}
	case err.Fault == Throttled:
		r.probing = false
		r.probeThrottled(probe)
		for _, b := range suspects {
			b.inconclusive++
			if b.err.Fault == Throttled {
				b.strikes[Throttled], b.tries = 0, -excusedTries
				r.retry(b, 0)
			} else {
				r.suspect(b) // A 429 says nothing about another kind of fault.
			}
		}
	case image:
		r.probing = false
		r.log.Warn("the endpoint fails on all images; their posts wait", "error", cmp.Or(err.Detail, err.Message))
		for _, b := range suspects {
			b.strikes[b.err.Fault] = min(b.strikes[b.err.Fault], b.rule().blame-imageStrikes)
			r.retry(b, imageOutageWait)
		}
	case !small: // Its size may be the cause, so a small probe has to show whether the service is down.
		r.probing, r.down = false, true
		for _, b := range suspects {
			if len(b.units) > 1 {
				r.halve(b)
			} else {
				b.inconclusive++
				r.excuse(b, backoff(b.inconclusive, time.Minute))
			}
		}
	default:
		for _, b := range append(suspects, r.suspects...) {
			r.excuse(b, 0)
		}
		r.suspects = nil
		r.serviceFailed(withReason(err))
	}
}

// withReason adds the server's own words to the error of a probe, since they cannot quote a user's text.
func withReason(err *Error) *Error {
	told := *err
	if err.Fault == Rejected || err.Fault == TooLarge {
		told.Fault = Denied
		told.Message = "the endpoint refuses even a harmless text (" + cmp.Or(err.Detail, err.Message) +
			"): check the base URL and the model"
	} else if err.Detail != "" && err.Detail != err.Message {
		told.Message += " [" + err.Detail + "]"
	}
	return &told
}

// serviceFailed holds everything back until a probe passes, or ends a run that has never had an answer.
func (r *run) serviceFailed(err *Error) {
	r.down = true
	r.failedProbes++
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

// trouble logs each new kind of error. The server's words may differ each time, as with a request's id.
func (r *run) trouble(err *Error) {
	last, _ := r.serviceErr.(*Error) //nolint:errorlint // Only this function sets it.
	if last == nil || last.Status != err.Status || last.Fault != err.Fault {
		r.log.Warn("paused until the endpoint answers again", "error", err)
	}
	r.serviceErr = err
}

// recovered follows every answer.
func (r *run) recovered() {
	r.answered, r.failures = true, 0
	r.throttles, r.overQuota = 0, false
	if r.serviceErr != nil {
		r.log.Info("the endpoint answers again")
		r.serviceErr = nil
	}
}
