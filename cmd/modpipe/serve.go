package main

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/ui/listen"
	"github.com/modpipe/modpipe/internal/ui/web"
)

func (a *app) serveCommand() *cobra.Command {
	var addr, userHeader string
	cmd := &cobra.Command{
		Use: "serve", Short: "Serve the dashboard", Args: cobra.NoArgs,
		Long: "On any address but loopback it needs an access token in MODPIPE_TOKEN or MODPIPE_TOKEN_FILE. " +
			"It speaks plain HTTP: put TLS in front of it.",
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx := cmd.Context()
			if cmd.Flags().Changed("user-header") && !canNameUser(userHeader) {
				return usagef("--user-header is %q: give the header that holds only the user's name, "+
					"such as X-Forwarded-User", userHeader)
			}
			serve, err := a.listenForDashboard(ctx, addr, userHeader)
			if err != nil {
				return err
			}
			pool, err := a.openDatabase(ctx, migrates)
			if err != nil {
				return err
			}
			_, stop := serve(pool)
			defer stop()
			<-ctx.Done()
			return nil
		},
	}
	cmd.Flags().StringVar(&addr, "listen", "127.0.0.1:8080", "`ADDR` to serve on; port 0 picks one")
	cmd.Flags().StringVar(&userHeader, "user-header", "",
		"`NAME` of the header in which an authenticating proxy names the reviewer")
	return cmd
}

var headerName = regexp.MustCompile(`^[\w.-]+$`)

// canNameUser also refuses the headers that hold secrets, which would be stored as reviewers' names.
func canNameUser(header string) bool {
	secrets := []string{"authorization", "proxy-authorization", "cookie"}
	return headerName.MatchString(header) && !slices.Contains(secrets, strings.ToLower(header))
}

// serveFunc serves the dashboard on a database, until stop is called.
type serveFunc = func(*pgxpool.Pool) (url string, stop func())

// listenForDashboard refuses an address that others can reach, unless there is a token. Nothing is served yet.
func (a *app) listenForDashboard(ctx context.Context, addr, userHeader string) (serveFunc, error) {
	token, err := secret("MODPIPE_TOKEN")
	if err != nil {
		return nil, err
	}
	if err := listen.CheckPrivate(addr, token); err != nil {
		return nil, usageError{error: err}
	}
	listener, err := listen.Open(ctx, addr)
	if err != nil {
		return nil, err
	}
	a.onClose(func() { _ = listener.Close() }) // in case it is never served
	return func(pool *pgxpool.Pool) (string, func()) {
		handler := web.Handler(pool, web.Access{Token: token, UserHeader: userHeader}, a.Log)
		url, stop := listen.Serve(listener, handler, a.Log)
		a.Log.Info("serving the dashboard", "url", url)
		return url, stop
	}, nil
}
