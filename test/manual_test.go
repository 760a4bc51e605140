package test

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// commandsIn returns the lines of a page's shell blocks that call modpipe, without their comments.
func commandsIn(t *testing.T, path string) (page string, commands []string) {
	t.Helper()
	text, err := os.ReadFile(path)
	check(t, err)
	for _, block := range regexp.MustCompile("(?s)```sh\n.*?```").FindAllString(string(text), -1) {
		for _, m := range regexp.MustCompile(`(?m)^modpipe ([^#\n]*)`).FindAllStringSubmatch(block, -1) {
			commands = append(commands, m[1])
		}
	}
	return string(text), commands
}

// typed runs a command as a page gives it, and returns what it printed.
func (s *stack) typed(command string) string {
	command, output, redirected := strings.Cut(command, " > ")
	printed := s.run(strings.Fields(command)...)
	if redirected {
		s.write(strings.TrimSpace(output), printed)
	}
	return printed
}

// writeArchive writes posts.csv, in which every tenth post is rude.
func (s *stack) writeArchive() {
	rows := []string{"id,text"}
	for id := range 1000 {
		text := fmt.Sprint("A plain remark, number ", id)
		if id%10 == 0 {
			text = fmt.Sprint("You are an idiot, number ", id)
		}
		rows = append(rows, fmt.Sprintf("%d,%q", id, text))
	}
	s.write("posts.csv", strings.Join(rows, "\n"))
}

func TestTheReadmesCommandsWork(t *testing.T) {
	s := newStack(t)
	s.writeArchive()
	page, commands := commandsIn(t, "../README.md")
	var printed string
	for _, command := range commands {
		printed += s.typed(command)
	}
	shown := regexp.MustCompile("(?s)other things:\n\n```\n(.*?)\n```").FindStringSubmatch(page)[1]
	contains(t, printed, strings.Split(shown, "\n")...)
	contains(t, printed, "You are an idiot, number 990")
}

func TestTheWayFromAnArchiveToALivePolicyWorks(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.createTopic("verdicts", 1, nil)
	s.writeArchive()
	_, commands := commandsIn(t, "../docs/first-policy.md")
	for _, command := range commands[:len(commands)-1] {
		if strings.HasPrefix(command, "labels import") {
			s.fillInLabels("to-label.csv")
		}
		s.typed(command)
	}
	s.start(strings.Fields(strings.Replace(commands[len(commands)-1], "--brokers localhost:9092", "", 1))...)
	s.produce(postJSON(1, "You are an idiot, and a stupid fool"), postJSON(2, "A plain remark"))
	s.awaitCommitted()
	var actions []string
	for _, record := range s.consume("verdicts") {
		actions = append(actions, decode[struct{ Action string }](t, string(record.Value)).Action)
	}
	slices.Sort(actions)
	if got := strings.Join(actions, " "); got != "allow block" && got != "block review" {
		t.Errorf("got the actions %q, want one block", got)
	}
}

// fillInLabels judges a sample as a reviewer would.
func (s *stack) fillInLabels(name string) {
	content, err := os.ReadFile(filepath.Join(s.dir, name))
	check(s.t, err)
	rows, err := csv.NewReader(bytes.NewReader(content)).ReadAll()
	check(s.t, err)
	label, text := slices.Index(rows[0], "label"), slices.Index(rows[0], "text")
	for _, row := range rows[1:] {
		// Some plain posts break the rule too, which no model can see.
		row[label] = fmt.Sprint(strings.Contains(row[text], "idiot") || strings.HasSuffix(row[text], "5"))
	}
	var filled strings.Builder
	check(s.t, csv.NewWriter(&filled).WriteAll(rows))
	s.write(name, filled.String())
}
