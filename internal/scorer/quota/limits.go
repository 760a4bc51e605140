// Package quota keeps a fleet of processes within one account's limits. Each process holds local
// token buckets, and leases their share of the limits through Postgres.
//
// Limits are an account's allowances. A Limiter is the pipeline.Limiter of one process, and its Membership renews
// that process's share.
package quota

import (
	"fmt"
	"strconv"
	"time"
)

// Limits are an account's requests a minute, tokens a minute and requests a day. 0 is unlimited.
type Limits struct {
	RPM int `json:"rpm"`
	TPM int `json:"tpm"`
	RPD int `json:"rpd"`
}

// tiers is OpenAI's published table for the moderation models.
var tiers = map[string]Limits{
	"free": {RPM: 250, TPM: 10_000, RPD: 5_000},
	"1":    {RPM: 500, TPM: 10_000, RPD: 10_000},
	"2":    {RPM: 500, TPM: 20_000},
	"3":    {RPM: 1_000, TPM: 50_000},
	"4":    {RPM: 2_000, TPM: 250_000},
	"5":    {RPM: 5_000, TPM: 500_000},
}

// Tier returns a usage tier's limits.
func Tier(name string) (Limits, error) {
	limits, ok := tiers[name]
	if !ok {
		return Limits{}, fmt.Errorf("unknown tier %q: use free or 1 to 5, or give --rpm, --tpm and --rpd", name)
	}
	return limits, nil
}

func (l Limits) String() string {
	show := func(n int) string {
		if n == 0 {
			return "unlimited"
		}
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s tokens a minute, %s requests a minute, %s requests a day", show(l.TPM),
		show(l.RPM), show(l.RPD))
}

// Duration returns how long the limits take to let that much through, on a fresh day.
func (l Limits) Duration(requests, tokens int64) time.Duration {
	withoutDay := Limits{RPM: l.RPM, TPM: l.TPM}
	return max(withoutDay.Steady(requests, tokens), l.Steady(requests-int64(l.dayBurst()), 0))
}

// Steady returns how long the limits take to let that much through in the long run.
func (l Limits) Steady(requests, tokens int64) time.Duration {
	seconds := max(ratio(float64(tokens), float64(l.TPM)/60), ratio(float64(requests), float64(l.RPM)/60),
		ratio(float64(requests), l.dayRate()))
	return time.Duration(min(seconds, 1e9) * float64(time.Second))
}

// A twentieth of the daily cap can be spent at once and the rest accrues evenly, so that the
// cap lasts the day and no 24 hours exceed it.
func (l Limits) dayBurst() float64 { return max(float64(l.RPD)/20, 1) }
func (l Limits) dayRate() float64  { return float64(l.RPD) * 0.95 / (24 * 60 * 60) }

// requestTokens is the size of request to aim for: two seconds of quota, since a minute's limit
// may be enforced over a few seconds, or more if there are too few requests to carry the tokens.
func (l Limits) requestTokens() int {
	perSecond := float64(l.TPM) / 60
	return int(max(2*perSecond, 1.2*ratio(float64(l.TPM), float64(l.RPM)), 1.2*ratio(perSecond, l.dayRate())))
}

// ratio is 0 for a limit of 0, which is no limit.
func ratio(amount, limit float64) float64 {
	if limit == 0 {
		return 0
	}
	return amount / limit
}
