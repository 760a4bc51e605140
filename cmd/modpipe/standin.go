package main

import (
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) standInCommand() *cobra.Command {
	var addr string
	var behaviour sandbox.Behaviour
	cmd := &cobra.Command{
		Use: "stand-in", Short: "Serve a stand-in for the moderation endpoint, for tests and rehearsals",
		Args: cobra.NoArgs, Long: report.NotAClassifier,
		RunE: func(cmd *cobra.Command, _ []string) error {
			server, err := sandbox.StartStandIn(addr, behaviour)
			if err != nil {
				return err
			}
			defer server.Close()
			a.Log.Info(report.NotAClassifier, "url", server.URL)
			<-cmd.Context().Done()
			return nil
		},
	}
	cmd.Flags().StringVar(&addr, "listen", "127.0.0.1:8099", "`ADDR` to serve on")
	cmd.Flags().Float64Var(&behaviour.Shift, "shift", 0,
		"add `X` to every score's logit, to rehearse a change of model")
	return cmd
}
