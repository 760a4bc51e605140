package scorer

import (
	"context"
	"crypto/rand"
	"os"
	"time"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/pipeline"
)

const (
	heartbeatEvery = 2 * time.Second
	// rateWindow is the number of heartbeats over which rates are measured.
	rateWindow = int(time.Minute / heartbeatEvery)
)

// Heartbeat tells the status command and the dashboard about this process, until Close. state returns the process's
// counts, and its lag if it reads a topic.
func (s *Session) Heartbeat(ctx context.Context, command string, state func() (pipeline.Stats, *int64)) {
	type reading struct {
		at            time.Time
		posts, tokens int64
	}
	id := rand.Text()
	me := db.Worker{Command: command, PID: os.Getpid(), StartedAt: time.Now().UTC(), TokenLimit: s.Limits.TPM}
	me.Host, _ = os.Hostname() // it is only shown
	window := []reading{{at: time.Now()}}
	s.onClose(func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		_ = db.Withdraw(ctx, s.Pool, id) // if this fails, the report lapses by itself
	})
	s.every(ctx, heartbeatEvery, func(ctx context.Context) error {
		stats, lag := state()
		now := reading{at: time.Now(), posts: stats.Scored + stats.Incomplete, tokens: stats.Tokens}
		window = append(window[max(len(window)-rateWindow, 0):], now)
		seconds := max(now.at.Sub(window[0].at), heartbeatEvery).Seconds()
		me.PostsPerSecond = float64(now.posts-window[0].posts) / seconds
		// A first request is sent ahead of its quota, so a window under 20 seconds would overstate the use.
		me.TokensPerMinute = float64(now.tokens-window[0].tokens) / max(seconds, 20) * 60
		me.CacheHits, me.CacheMisses = stats.CacheHits, stats.CacheMisses
		me.Lag, me.Trouble = lag, ""
		if stats.Trouble != nil {
			me.Trouble = stats.Trouble.Error()
		}
		return db.Report(ctx, s.Pool, id, me)
	})
}
