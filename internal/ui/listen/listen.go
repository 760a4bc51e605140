// Package listen opens and serves the address of a --listen flag, for the dashboard and for a worker's metrics.
package listen

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"
)

// address takes a bare port as one on loopback.
func address(addr string) string {
	if _, err := strconv.Atoi(addr); err == nil {
		return "127.0.0.1:" + addr
	}
	return addr
}

const minTokenLength = 16

// CheckPrivate refuses a weak access token, and an address that others can reach if there is no token.
func CheckPrivate(addr, token string) error {
	if token != "" && len(token) < minTokenLength {
		return fmt.Errorf("MODPIPE_TOKEN is too easy to guess: "+
			"use at least %d characters, such as from openssl rand -hex 16", minTokenLength)
	}
	bound, err := net.ResolveTCPAddr("tcp", address(addr))
	if err == nil && !bound.IP.IsLoopback() && token == "" {
		return fmt.Errorf("--listen %s would show the posts to the network: "+
			"set an access token in MODPIPE_TOKEN, or listen on 127.0.0.1", addr)
	}
	return nil
}

// Open listens on addr.
func Open(ctx context.Context, addr string) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address(addr))
	if err != nil {
		return nil, fmt.Errorf("%w: pass another --listen, such as 127.0.0.1:0 for any free port", err)
	}
	return listener, nil
}

// Serve serves in the background until stop is called.
func Serve(listener net.Listener, handler http.Handler, log *slog.Logger) (url string, stop func()) {
	server := &http.Server{
		Handler: handler, ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout: time.Minute, WriteTimeout: time.Minute, IdleTimeout: 2 * time.Minute,
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("the HTTP server has stopped", "error", err)
		}
	})
	return "http://" + listener.Addr().String(), func() {
		_ = server.Close() // nothing more can be done about a listener that does not close
		serving.Wait()
	}
}
