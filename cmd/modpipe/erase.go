package main

import (
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) eraseCommand() *cobra.Command {
	var source string
	var ids []string
	cmd := &cobra.Command{
		Use: "erase --source NAME ID...", Short: "Remove posts with their history, labels and dead letters",
		Long: "A marker with only the source, the id and the time stays, so that no replay brings the post back.",
		RunE: func(cmd *cobra.Command, args []string) error {
			if ids = append(ids, args...); len(ids) == 0 || source == "" {
				return usagef("name the posts to erase: modpipe erase --source NAME ID")
			}
			pool, err := a.openDatabase(cmd.Context(), migrates)
			if err != nil {
				return err
			}
			erased, err := db.Erase(cmd.Context(), pool, source, ids)
			if err != nil {
				return err
			}
			return printReport(a, erased, func(p *report.Page, e db.Erasure) { report.Erasure(p, source, e) })
		},
	}
	cmd.Flags().StringVar(&source, "source", "", "`NAME` of the posts' source")
	cmd.Flags().StringArrayVar(&ids, "id", nil, "a post's `ID`, for one that cannot be given as an argument")
	return cmd
}
