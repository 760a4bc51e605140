package main

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

var update = flag.Bool("update", false, "rewrite the golden files")

func golden(t *testing.T, path, got string) {
	t.Helper()
	if *update {
		if err := os.WriteFile(path, []byte(got), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if want, err := os.ReadFile(path); err != nil || got != string(want) {
		t.Errorf("%s is out of date (%v): run make golden. "+
			"A released command or flag may not go or change its meaning.", path, err)
	}
}

// leaves returns the commands that do something, in the order of the help.
func leaves(cmd *cobra.Command) (all []*cobra.Command) {
	for _, child := range cmd.Commands() {
		if all = append(all, leaves(child)...); !child.HasSubCommands() {
			all = append(all, child)
		}
	}
	return all
}

func TestFlagsArePinned(t *testing.T) {
	var got strings.Builder
	root := new(app).rootCommand()
	for _, cmd := range append([]*cobra.Command{root}, leaves(root)...) {
		fmt.Fprintln(&got, cmd.CommandPath())
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			fmt.Fprintf(&got, "  --%s %s %q\n", f.Name, f.Value.Type(), f.DefValue)
		})
	}
	golden(t, "testdata/flags.golden", got.String())
}

func flagRow(f *pflag.Flag) string {
	name, usage := pflag.UnquoteUsage(f)
	initial := strings.Trim(f.DefValue, "[]")
	if initial == "" || initial == "false" {
		initial = " "
	} else {
		initial = " `" + initial + "` "
	}
	spelled := strings.ReplaceAll(strings.TrimSpace("--"+f.Name+" "+name), "|", `\|`)
	return fmt.Sprintf("| `%s` |%s| %s |\n", spelled, initial, usage)
}

func TestTheHelpListsEveryFlagOnceInItsGroup(t *testing.T) {
	for _, cmd := range leaves(new(app).rootCommand()) {
		help := cmd.UsageString()
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			if n := len(regexp.MustCompile(`(?m)^  (    |-., )--`+f.Name+` `).FindAllString(help, -1)); n != 1 {
				t.Errorf("%s lists --%s %d times", cmd.CommandPath(), f.Name, n)
			}
		})
		if cmd.Name() == "backfill" &&
			!regexp.MustCompile(`(?s)Examples:.*Main flags:.*File flags:`).MatchString(help) {
			t.Error(help)
		}
	}
}

const flagHeader = "| Flag | Default | Meaning |\n|---|---|---|\n"

func TestTheCommandReferenceIsCurrent(t *testing.T) {
	// Flags that several commands share are listed once.
	shared, sharedRows := flagGroups(), map[string][]string{}
	rowsOf := func(flags *pflag.FlagSet) (rows []string) {
		flags.VisitAll(func(f *pflag.Flag) { rows = append(rows, flagRow(f)) })
		return rows
	}
	var tail strings.Builder
	for _, group := range shared {
		flags := pflag.NewFlagSet("", pflag.PanicOnError)
		group.bind(flags)
		sharedRows[group.title] = rowsOf(flags)
		fmt.Fprintf(&tail, "\n## %s\n\n%s%s", group.title, flagHeader, strings.Join(sharedRows[group.title], ""))
	}

	root := new(app).rootCommand()
	var doc strings.Builder
	fmt.Fprintf(&doc, "# Commands\n\n<!-- Generated from the code by \"make golden\". -->\n\n%s\n%s%s",
		referenceIntro, flagHeader, strings.Join(rowsOf(root.PersistentFlags()), ""))
	for _, cmd := range leaves(root) {
		fmt.Fprintf(&doc, "\n## %s\n\n%s.\n\n```\n%s\n```\n",
			strings.TrimPrefix(cmd.CommandPath(), "modpipe "), cmd.Short,
			strings.TrimSpace(cmd.Parent().CommandPath()+" "+cmd.Use+"\n"+
				strings.ReplaceAll("\n"+cmd.Example, "\n  ", "\n")))
		if cmd.Long != "" {
			fmt.Fprintf(&doc, "\n%s\n", strings.ReplaceAll(cmd.Long, "\n  ", "\n    "))
		}
		rows, links := rowsOf(cmd.LocalNonPersistentFlags()), []string{}
		for _, group := range shared {
			inGroup := func(row string) bool { return slices.Contains(sharedRows[group.title], row) }
			if rest := slices.DeleteFunc(slices.Clone(rows),
				inGroup); len(rows)-len(rest) == len(sharedRows[group.title]) {
				anchor := strings.ReplaceAll(strings.ToLower(group.title), " ", "-")
				rows, links = rest, append(links, fmt.Sprintf("[%s](#%s)", group.title, anchor))
			}
		}
		if len(rows) > 0 {
			fmt.Fprintf(&doc, "\n%s%s", flagHeader, strings.Join(rows, ""))
		}
		if len(links) > 0 {
			fmt.Fprintf(&doc, "\nAlso: %s.\n", strings.Join(links, ", "))
		}
	}
	golden(t, "../../docs/commands.md", doc.String()+tail.String())
}

const referenceIntro = `Data goes to stdout, and logs and progress to stderr. ` +
	`The exit code is 0 for done, 1 for failed and 2 for wrong usage.
` + "`modpipe completion bash|zsh|fish|powershell`" + ` prints a shell's completion script.

Every flag is also an environment variable: ` + "`--batch-size` is `MODPIPE_BATCH_SIZE`" + `. The command line wins.
A TIME is a date, a time such as 2026-03-01T12:00:00Z, or how long ago, such as 7d. ` +
	`A DURATION takes the units ms, s, m, h, d and w.
The variables that are no flag, secrets among them, are in [operations](operations.md#environment).

All commands take these:
`
