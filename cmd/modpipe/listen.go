package main

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"time"
)

// listenAddress takes a bare port as one on loopback.
func listenAddress(addr string) string {
	if _, err := strconv.Atoi(addr); err == nil {
		return "127.0.0.1:" + addr
	}
	return addr
}

func listen(ctx context.Context, addr string) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", listenAddress(addr))
	if err != nil {
		return nil, fmt.Errorf("%w: pass another --listen, such as 127.0.0.1:0 for any free port", err)
	}
	return listener, nil
}

// serveHTTP serves until the command ends.
func (a *app) serveHTTP(ctx context.Context, listener net.Listener, handler http.Handler) {
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, WriteTimeout: time.Minute, IdleTimeout: 2 * time.Minute}
	a.background(ctx, func(ctx context.Context) {
		defer context.AfterFunc(ctx, func() { _ = server.Close() })()
		if err := server.Serve(listener); ctx.Err() == nil {
			a.log.Error("the HTTP server has stopped", "error", err)
		}
	})
}
