package main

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
	rateWindow     = int(time.Minute / heartbeatEvery)
)

// heartbeat tells status and the dashboard about this process. state returns its counts and its lag, if it has one.
func (s *scoring) heartbeat(ctx context.Context, command string, state func() (pipeline.Stats, *int64)) {
	type reading struct {
		at            time.Time
		posts, tokens int64
	}
	id := rand.Text()
	host, _ := os.Hostname() // it is only shown
	me := db.Worker{Command: command, Host: host, PID: os.Getpid(), StartedAt: time.Now().UTC(), TokenLimit: s.options.limits().TPM}
	window := []reading{{at: time.Now()}}
	s.onClose(func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		_ = db.Withdraw(ctx, s.pool, id) // else it lapses
	})
	s.every(ctx, heartbeatEvery, func(ctx context.Context) error {
		stats, lag := state()
		now := reading{time.Now(), stats.Scored + stats.Incomplete, stats.Tokens}
		window = append(window[max(len(window)-rateWindow, 0):], now)
		seconds := max(now.at.Sub(window[0].at), heartbeatEvery).Seconds()
		me.PostsPerSecond = float64(now.posts-window[0].posts) / seconds
		me.TokensPerMinute = float64(now.tokens-window[0].tokens) / max(seconds, 20) * 60 // a first request is sent ahead of its quota
		me.Lag, me.CacheHits, me.CacheMisses, me.Trouble = lag, stats.CacheHits, stats.CacheMisses, ""
		if stats.Trouble != nil {
			me.Trouble = stats.Trouble.Error()
		}
		return db.Report(ctx, s.pool, id, me)
	})
}
