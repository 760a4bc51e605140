package sandbox

import (
	_ "embed"
	"encoding/json"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"
)

// samples has a post a line, after "1 " if it harasses someone and "0 " if not.
// The posts are invented, and model-labelled. None has markup or an image, of which the demo would warn.
//
//go:embed samples.txt
var samples string

// SampleCategory is the category of the samples' labels, which are in the field "label".
const SampleCategory = "harassment"

type sample struct {
	ID        string    `json:"id"`
	Text      string    `json:"text"`
	Forum     string    `json:"forum"`
	Label     bool      `json:"label"`
	CreatedAt time.Time `json:"created_at"`
}

// SampleLines returns the demo's posts as JSON Lines, spread over the 14 whole days before now. A part of a day
// would hold a post or two, and put a false peak into the chart of the flag rate.
func SampleLines(now time.Time) []byte {
	end := now.UTC().Truncate(24 * time.Hour)
	var posts []sample
	var calm []string
	forum := ""
	for line := range strings.Lines(samples) {
		mark, text, _ := strings.Cut(strings.TrimSpace(line), " ")
		if mark == "#" {
			forum = text
			continue
		}
		posts = append(posts, sample{Text: text, Forum: forum, Label: mark == "1"})
		if mark == "0" && slices.Max(Scores(text)) < 0.01 && len(calm) < 70 {
			calm = append(calm, text)
		}
	}
	posts = append(posts,
		sample{
			Text:  strings.Join(calm, " ") + " And whoever disagrees with me here is an idiot.",
			Forum: "town",
			Label: true,
		},
		sample{Text: "My first try at a white square.", Forum: "town"},
		sample{Text: "   ", Forum: "town"})

	random := rand.New(rand.NewPCG(1, 2))
	random.Shuffle(len(posts), func(i, j int) { posts[i], posts[j] = posts[j], posts[i] })
	var lines []byte
	for i, post := range posts {
		post.ID = strconv.Itoa(i + 1)
		post.CreatedAt = end.Add(-time.Duration(random.Int64N(int64(14 * 24 * time.Hour)))).Truncate(time.Second)
		line, _ := json.Marshal(post) // Plain values always marshal.
		lines = append(append(lines, line...), '\n')
	}
	return lines
}
