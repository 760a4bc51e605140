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
	process := s.start(strings.Fields(command)...)
	printed := process.succeeds()
	if strings.Contains(command, "--model builtin") {
		saysPlainly(s.t, process)
	}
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

func TestReportsOnTheBuiltInModelSpeakOfNoAPIAndNoQuota(t *testing.T) {
	s := newStack(t)
	s.writeArchive()
	var printed string
	for _, command := range []string{
		"backfill posts.csv --model builtin --dry-run", "backfill posts.csv --model builtin", "status",
		"labels sample --category harassment --size 100 > to-label.csv", "labels import to-label.csv",
		"calibrate --category harassment --save main", "whatif --policy main",
	} {
		if strings.HasPrefix(command, "labels import") {
			s.fillInLabels("to-label.csv")
		}
		printed += s.typed(command)
	}
	contains(t, printed, "No quota", "builtin@1", "The model's flag", "against the model's flags")
	equal(t, "the stray word", regexp.MustCompile("API|unlimited").FindString(printed), "")
	s.start("stats", "--model", "other").fails(1, "revisions are builtin@1\n")
	s.start("stats", "--source", "other").fails(1, `ones are "posts.csv"`)
}

func TestEachThresholdOfTheCurveCanBeTyped(t *testing.T) {
	s := newStack(t)
	rows := []string{"id,text,score,label"}
	for id := range 40 { // The scores differ only from their sixth digit on.
		rows = append(rows, fmt.Sprintf("%d,Post %[1]d,0.99999%02[1]d1234567,%t", id, id%3 == 0 || id > 30))
	}
	s.write("posts.csv", strings.Join(rows, "\n"))
	s.typed("backfill posts.csv")
	s.typed("scores import posts.csv --source posts.csv --model close --category harassment")
	s.typed("labels import posts.csv --source posts.csv --category harassment")
	const calibrate = "calibrate --category harassment --model close "
	printed := s.typed(calibrate + "--min-recall 0.5")
	curve := regexp.MustCompile(`(?m)^([0-9.]+) +([0-9.]+ +[0-9.]+) `).FindAllStringSubmatch(printed, -1)
	equal(t, "rows of the curve", len(curve), 10)
	contains(t, printed, "Threshold: "+curve[4][1]+". ")
	for _, row := range curve {
		c := s.calibrate("--model close --threshold " + row[1])
		equal(t, "recall and precision at "+row[1], fmt.Sprintf("%.3f   %.3f", *c.Recall, *c.Precision), row[2])
		if len(row[1]) > len("0.9999939") {
			t.Errorf("%s is longer than it need be", row[1])
		}
	}
}

func TestQualitySaysWhenItsLabelsAreFew(t *testing.T) {
	s := newStack(t)
	posts := s.community("forum", 3000, 0.8)
	s.typed("calibrate --category harassment --threshold 0.5 --save main")
	for _, size := range []int{30, 1000} {
		s.judge(s.draw(posts, fmt.Sprint("--policy main --size ", size)))
		equal(t, fmt.Sprint("a note on an audit of ", size),
			strings.Contains(s.typed("quality --policy main"), "Note: too few labels"), size == 30)
	}
}
