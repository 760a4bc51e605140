package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/scorer"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/source/record"
)

// flagGroup is flags that several commands share.
type flagGroup struct {
	title string
	bind  func(*pflag.FlagSet)
}

func flagGroups() []flagGroup {
	return []flagGroup{
		{title: "Scoring flags", bind: func(f *pflag.FlagSet) { bindScoring(f, new(scorer.Config)) }},
		{title: "Field flags", bind: func(f *pflag.FlagSet) { bindFields(f, new(record.Fields)) }},
		{title: "File flags", bind: func(f *pflag.FlagSet) { new(app).bindArchive(f, new(archive.Options)) }},
		{title: "Kafka flags", bind: func(f *pflag.FlagSet) { bindKafka(f, new(kafka.Config)) }},
		{title: "Filter flags", bind: func(f *pflag.FlagSet) { bindScope(f, new(db.Scope)) }},
	}
}

// mainFlags are the few that a command's help lists first, if it has many.
var mainFlags = map[string]string{
	"demo":     "keep live text-field",
	"run":      "brokers topic tier text-field output-topic policy",
	"backfill": "dry-run source text-field tier model order budget",
	"doctor":   "brokers topic model",
}

// flagHelp lists a command's main flags, then its own others, and then each group that it has.
func flagHelp(cmd *cobra.Command) string {
	const width = 120
	local := cmd.LocalFlags()
	listed := map[string]bool{}
	section := func(title string, names []string) string {
		flags := pflag.NewFlagSet("", pflag.ContinueOnError)
		flags.SortFlags = false
		for _, name := range names {
			if !listed[name] {
				flags.AddFlag(local.Lookup(name))
			}
			listed[name] = true
		}
		if !flags.HasFlags() {
			return ""
		}
		return fmt.Sprintf("%s:\n%s\n", title, flags.FlagUsagesWrapped(width))
	}
	first := section("Main flags", strings.Fields(mainFlags[cmd.Name()]))
	var shared string
	for _, group := range flagGroups() {
		flags := pflag.NewFlagSet("", pflag.ContinueOnError)
		group.bind(flags)
		if names := namesOf(flags); hasAll(local, flags) {
			shared += section(group.title, names)
		}
	}
	return strings.TrimSpace(first + section("Flags", namesOf(local)) + shared)
}

// namesOf returns the flags' names in the order in which they were declared.
func namesOf(flags *pflag.FlagSet) (names []string) {
	flags.SortFlags = false
	flags.VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
	return names
}

func hasAll(flags, wanted *pflag.FlagSet) bool {
	all := true
	wanted.VisitAll(func(f *pflag.Flag) { all = all && flags.Lookup(f.Name) != nil })
	return all
}

// groupFlagsInHelp puts flagHelp in the place of cobra's one list.
func groupFlagsInHelp(root *cobra.Command) {
	cobra.AddTemplateFunc("flagHelp", flagHelp)
	const oneList = "Flags:\n{{.LocalFlags.FlagUsages | trimTrailingWhitespaces}}"
	root.SetUsageTemplate(strings.Replace(root.UsageTemplate(), oneList, "{{flagHelp .}}", 1))
}
