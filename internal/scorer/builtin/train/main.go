// Command train writes the weights of the built-in model, and prints how it does on data that it held back:
//
//	go run ./internal/scorer/builtin/train FOLDER internal/scorer/builtin/weights.bin
//
// FOLDER holds toxic-spans.csv and convabuse.csv, which docs/builtin.md describes.
package main

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/modpipe/modpipe/internal/scorer/builtin"
)

const (
	seed   = 1
	passes = 4
	rate   = 0.3
	// usualRate is the part of all sentences that the scores take to be insults. In the data it is far higher.
	usualRate = 0.1
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: train FOLDER WEIGHTS")
	}
	if err := train(os.Args[1], os.Args[2]); err != nil {
		log.Fatal(err)
	}
}

func train(folder, output string) error {
	comments, commentsErr := readSpans(filepath.Join(folder, "toxic-spans.csv"))
	turns, turnsErr := readTurns(filepath.Join(folder, "convabuse.csv"))
	if err := errors.Join(commentsErr, turnsErr); err != nil {
		return err
	}
	// The last tenth of each is held back. Neighbouring examples share a comment or a conversation.
	c, t := len(comments)*9/10, len(turns)*9/10
	trial := builtin.Fit(slices.Concat(comments[:c], turns[:t]), passes, rate, seed)
	log.Printf("AUC on held-back sentences of comments %.3f, and on turns %.3f",
		areaUnderCurve(trial, comments[c:]), areaUnderCurve(trial, turns[t:]))

	examples := slices.Concat(comments, turns)
	model := builtin.Fit(examples, passes, rate, seed)
	var insults float64
	for _, e := range examples {
		insults += e.Target
	}
	logit := func(p float64) float64 { return math.Log(p / (1 - p)) }
	model.Bias += float32(logit(usualRate) - logit(insults/float64(len(examples))))
	log.Printf("trained on %d examples, of which %.0f are insults", len(examples), insults)
	return os.WriteFile(output, model.Encode(), 0o600)
}

// readTable returns each row as a map from the columns' names.
func readTable(path string) (rows []map[string]string, err error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	table, err := csv.NewReader(file).ReadAll()
	if err != nil || len(table) < 2 {
		return nil, errors.Join(fmt.Errorf("%s is no table with a header and rows", path), err)
	}
	for _, cells := range table[1:] {
		row := map[string]string{}
		for i, name := range table[0] {
			row[name] = cells[i]
		}
		rows = append(rows, row)
	}
	return rows, nil
}

// readSpans makes an example of each sentence, which is an insult if a marked character lies in it.
func readSpans(path string) (examples []builtin.Example, err error) {
	rows, err := readTable(path)
	for _, row := range rows {
		var marked []int
		if err := json.Unmarshal([]byte(row["spans"]), &marked); err != nil {
			return nil, fmt.Errorf("%s: the column spans: %w", path, err)
		}
		if len(marked) == 0 { // The comment is toxic, but nobody could say where.
			continue
		}
		for start, sentence := range builtin.Sentences(row["text"]) {
			first := utf8.RuneCountInString(row["text"][:start])
			end := first + utf8.RuneCountInString(strings.TrimSpace(sentence))
			e := builtin.Example{Text: sentence}
			if slices.ContainsFunc(marked, func(at int) bool { return first <= at && at < end }) {
				e.Target = 1
			}
			if end > first {
				examples = append(examples, e)
			}
		}
	}
	return examples, err
}

// readTurns makes an example of each distinct turn, with the part of its annotators who found it abusive.
func readTurns(path string) (examples []builtin.Example, err error) {
	rows, err := readTable(path)
	places := map[string]int{}
	var votes []float64
	for _, row := range rows {
		place, seen := places[row["user"]]
		if !seen {
			place = len(examples)
			places[row["user"]] = place
			examples = append(examples, builtin.Example{Text: row["user"]})
			votes = append(votes, 0)
		}
		votes[place]++
		if slices.Contains([]string{row["is_abuse.-1"], row["is_abuse.-2"], row["is_abuse.-3"]}, "1") {
			examples[place].Target++
		}
	}
	for i := range examples {
		examples[i].Target /= votes[i]
	}
	return examples, err
}

// areaUnderCurve is the chance that an insult gets a higher score than another example.
func areaUnderCurve(model *builtin.Linear, examples []builtin.Example) float64 {
	var insults, others []float64
	for _, e := range examples {
		if logit := model.Logit(builtin.Extract(nil, e.Text)); e.Target >= 0.5 {
			insults = append(insults, logit)
		} else {
			others = append(others, logit)
		}
	}
	slices.Sort(others)
	below := 0
	for _, logit := range insults {
		n, _ := slices.BinarySearch(others, logit)
		below += n
	}
	return float64(below) / float64(len(insults)*len(others))
}
