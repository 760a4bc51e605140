package openai

import (
	"unique"

	"github.com/goccy/go-json/v2"

	"github.com/modpipe/modpipe/pipeline"
)

// maxUsualBytes bounds the memory that a reply full of empty results can take.
const maxUsualBytes = 256 << 10

// usualReply is what the omni models answer for texts. Reading it into structs takes half the time
// of readReply, which knows no category in advance.
type usualReply struct {
	ID      string        `json:"id"`
	Model   string        `json:"model"`
	Results []usualResult `json:"results"`
}

type usualResult struct {
	Flagged *bool       `json:"flagged"`
	Flags   sharedJSON  `json:"categories"`
	Types   sharedJSON  `json:"category_applied_input_types"`
	Scores  usualScores `json:"category_scores"`
}

// sharedJSON is a value as it was written. Equal ones share one copy.
type sharedJSON string

func share(data []byte) sharedJSON { return sharedJSON(unique.Make(string(data)).Value()) }

func (s *sharedJSON) UnmarshalJSON(data []byte) error {
	*s = share(data)
	return nil
}

type usualScores struct {
	Harassment            float64 `json:"harassment"`
	HarassmentThreatening float64 `json:"harassment/threatening"`
	Sexual                float64 `json:"sexual"`
	Hate                  float64 `json:"hate"`
	HateThreatening       float64 `json:"hate/threatening"`
	Illicit               float64 `json:"illicit"`
	IllicitViolent        float64 `json:"illicit/violent"`
	SelfHarmIntent        float64 `json:"self-harm/intent"`
	SelfHarmInstructions  float64 `json:"self-harm/instructions"`
	SelfHarm              float64 `json:"self-harm"`
	SexualMinors          float64 `json:"sexual/minors"`
	Violence              float64 `json:"violence"`
	ViolenceGraphic       float64 `json:"violence/graphic"`
}

type namedScore struct {
	category string
	value    float64
}

func (s *usualScores) list() [13]namedScore {
	return [...]namedScore{
		{"harassment", s.Harassment}, {"harassment/threatening", s.HarassmentThreatening}, {"sexual", s.Sexual},
		{"hate", s.Hate}, {"hate/threatening", s.HateThreatening}, {"illicit", s.Illicit}, {"illicit/violent", s.IllicitViolent},
		{"self-harm/intent", s.SelfHarmIntent}, {"self-harm/instructions", s.SelfHarmInstructions}, {"self-harm", s.SelfHarm},
		{"sexual/minors", s.SexualMinors}, {"violence", s.Violence}, {"violence/graphic", s.ViolenceGraphic},
	}
}

// readUsualReply gives what readReply would, or no results if anything about the reply is unusual.
func readUsualReply(body []byte) (model string, results []pipeline.Result) {
	reply := usualReply{Results: make([]usualResult, 0, 32)}
	if len(body) > maxUsualBytes || json.Unmarshal(body, &reply, json.RejectUnknownMembers(true)) != nil || len(reply.Results) == 0 {
		return "", nil
	}
	results = make([]pipeline.Result, len(reply.Results))
	var shared template
	for i := range reply.Results {
		r := &reply.Results[i]
		set, err := shared.read(r.Flags, r.Types)
		if err != nil || r.Flagged == nil {
			return "", nil
		}
		for n, score := range r.Scores.list() {
			// A score that is null or missing also reads as 0.
			if score.value <= 0 || score.value > 1 {
				return "", nil
			}
			s := set.find(score.category, n)
			s.Value, s.Assessed = score.value, true
		}
		if results[i], err = conclude(set, flagOf(*r.Flagged)); err != nil {
			return "", nil
		}
	}
	return reply.Model, results
}
