package quota

import (
	"math"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/time/rate"
	"pgregory.net/rapid"

	"github.com/modpipe/modpipe/pipeline"
)

// flood sends as fast as l allows for d, and returns when each request left. It runs in a synctest bubble.
func flood(t *testing.T, l *Limiter, d time.Duration, tokens int, each func()) (sent []time.Duration) {
	t.Helper()
	for start := time.Now(); ; {
		if _, err := l.Wait(t.Context()); err != nil {
			t.Fatal(err)
		}
		if time.Since(start) >= d {
			return sent
		}
		l.Spend(tokens)
		sent = append(sent, time.Since(start))
		if each != nil {
			each()
		}
	}
}

func TestEachLimitIsKeptAndUsed(t *testing.T) {
	for _, c := range []struct {
		limits      Limits
		span        time.Duration
		tokens      int
		least, most int
	}{
		{limits: Limits{RPM: 600}, span: time.Minute, tokens: 1, least: 595, most: 611},
		{limits: Limits{TPM: 60_000}, span: time.Minute, tokens: 100, least: 595, most: 612},
		// This request is far larger than the bucket.
		{limits: Limits{TPM: 10_000}, span: time.Hour, tokens: 4800, least: 124, most: 126},
		{limits: Limits{RPM: 500, RPD: 10_000}, span: 24 * time.Hour, tokens: 1, least: 9_990, most: 10_000},
	} {
		synctest.Test(t, func(t *testing.T) {
			sent := flood(t, NewLimiter(c.limits), c.span, c.tokens, nil)
			if len(sent) < c.least || len(sent) > c.most {
				t.Errorf("%v let %d requests through in %s", c.limits, len(sent), c.span)
			}
			lastTenth := slices.DeleteFunc(sent, func(d time.Duration) bool { return d <= c.span*9/10 })
			if len(lastTenth) < c.least/12 {
				t.Errorf("%v did not last: %d requests in the last tenth", c.limits, len(lastTenth))
			}
		})
	}
}

func TestNoBurstFollowsAPause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := NewLimiter(Limits{TPM: 60_000})
		flood(t, l, 5*time.Second, 100, nil)
		l.Pause(time.Second)
		if sent := flood(t, l, 2*time.Second, 100, nil); len(sent) < 9 || len(sent) > 11 {
			t.Errorf("%d requests left in the second after the pause, at a rate of 10", len(sent))
		}
	})
}

func TestTheRealLimitIsLearned(t *testing.T) {
	const tpm, estimate = 500_000, 1600
	for _, c := range []struct {
		cost    float64
		figures bool
	}{
		{cost: 1.15, figures: true},
		{cost: 1.15},
		{cost: 1.3},
		{cost: 3, figures: true},
		{cost: 3},
		{cost: 0.7},
	} {
		synctest.Test(t, func(t *testing.T) {
			l := NewLimiter(Limits{TPM: tpm})
			server := rate.NewLimiter(tpm/60.0, tpm/12)
			cost := int(c.cost * estimate)
			refused := 0
			serve := func() {
				if !server.AllowN(time.Now(), cost) {
					refused++
					err := &pipeline.Error{RetryAfter: 200 * time.Millisecond}
					if c.figures {
						err.TokenLimit = tpm
						err.TokensRequested = cost
					}
					l.Throttled(err, estimate)
				}
			}
			flood(t, l, time.Minute, estimate, serve)
			refused = 0
			sent := len(flood(t, l, 10*time.Minute, estimate, serve))
			used := float64((sent-refused)*max(cost, estimate)) / (10 * tpm)
			if used < 0.95 || used > 1.01 || refused*50 > sent {
				t.Errorf("%+v: used %.3f of the quota, with %d of %d refused", c, used, refused, sent)
			}
		})
	}
}

func TestTheScaleRecoversButNeverPassesTheLimit(t *testing.T) {
	now := time.Now()
	a := adaptation{scale: minScale, cutAt: now}
	if soon, later := a.at(now.Add(10*time.Second)), a.at(now.Add(10*time.Minute)); soon > 1.05*minScale || later != 1 {
		t.Errorf("after ten seconds %v, after ten minutes %v", soon, later)
	}
}

func TestLeasesNeverExceedTheWholeAndSettle(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		fleet := make([]member, rapid.IntRange(1, 6).Draw(t, "members"))
		for range 3 {
			for i := range fleet {
				fleet[i].Want = rapid.SampledFrom([]float64{minWant, 0.1, 0.6, 1}).Draw(t, "want")
			}
			total := 0.0
			for step := range 2 * len(fleet) {
				i := step % len(fleet)
				fleet[i].Share = lease(fleet[i], slices.Delete(slices.Clone(fleet), i, i+1))
				total = 0
				for _, m := range fleet {
					total += m.Share
				}
				if total > 1+1e-9 {
					t.Fatalf("%+v", fleet)
				}
			}
			short := slices.ContainsFunc(fleet, func(m member) bool {
				return m.Share < min(m.Want, 1/float64(len(fleet)))-1e-9
			})
			if short || math.Abs(total-1) > 1e-9 {
				t.Fatalf("after two renewals each: %+v", fleet)
			}
		}
	})
}
