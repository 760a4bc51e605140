package test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/sandbox"
)

func TestDriftSeesAShiftThatOnlyTheTailHas(t *testing.T) {
	s := newStack(t)
	const posts = 3000
	for model, change := range map[string]func(score float64) float64{
		"old":      func(score float64) float64 { return score },
		"same":     func(score float64) float64 { return score * 0.999 },
		"narrowed": func(score float64) float64 { return min(score, 0.4+score/10+max(score-0.985, 0)*10) },
	} {
		rows := []string{"id,score"}
		for id := range posts {
			score := float64(id) / posts / 100
			if id%50 == 0 {
				score = 0.4 + 0.6*float64(id)/posts
			}
			rows = append(rows, fmt.Sprintf("%d,%v", id, change(score)))
		}
		s.run("scores", "import", s.write("scores.csv", strings.Join(rows, "\n")), "--model", model, "--category",
			"hate")
	}
	for _, flags := range []string{"--review hate=0.6", ""} {
		narrowed := reportOf[analysis.Drift](s, "drift --from old --to narrowed "+flags).Categories[0]
		same := reportOf[analysis.Drift](s, "drift --from old --to same "+flags).Categories[0]
		equal(t, "the shifts", fmt.Sprint(narrowed.PSI < 0.1, narrowed.Shift, " ", same.Shift), "truelarge none")
	}
	contains(t, s.run("drift", "--from", "old", "--to", "narrowed", "--review", "hate=0.6"), "FLAG RATE OF", "1.3%")
}

func TestACarriedThresholdSaysHowLargeARescoreWouldNarrowIt(t *testing.T) {
	s := newStack(t)
	s.community("forum", 10_000, 1)
	s.calibrate("--max-flag-rate 0.005 --save main")
	s.behave(sandbox.Behaviour{Shift: -0.8, Noise: 0.25})
	s.run("rescore", "--sample", "2000")
	d := reportOf[analysis.Drift](s, "drift --policy main")
	contains(t, strings.Join(d.Notes, "\n"), fmt.Sprint("modpipe rescore --sample ", d.Proposals[0].SampleNeeded))
	s.run("rescore")
	exact := reportOf[analysis.Drift](s, "drift --policy main").Proposals[0]
	covers(t, "the threshold that keeps the rate", d.Proposals[0].KeepFlagRateInterval, *exact.KeepFlagRate, 0.4)
	near(t, "the restored rate", *exact.RestoredRate, 0.005, 1e-4)
}

func TestImportedScoresNameTheTimesThatCannotBeRead(t *testing.T) {
	s := newStack(t)
	file := s.write("scores.csv", "id,score,created_at\n1,0.1,25/03/2024\n2,0.2,05/03/2024\n3,0.3,soon\n4,0.4,\n")
	p := s.start("scores", "import", file, "--model", "vendor", "--category", "hate")
	contains(t, p.succeeds(), "4 scores imported")
	contains(t, p.stderr.String(), "The time of 2 rows is unreadable or ambiguous")
}
