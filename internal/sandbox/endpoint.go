package sandbox

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"

	"github.com/modpipe/modpipe/pipeline"
)

// wireResult is one element of a reply's results.
type wireResult struct {
	Flagged bool                `json:"flagged"`
	Flags   map[string]*bool    `json:"categories"`
	Scores  map[string]float64  `json:"category_scores"`
	Types   map[string][]string `json:"category_applied_input_types"`
}

// Serve puts a scorer of texts behind /v1/moderations on loopback, until stop is called.
func Serve(scorer pipeline.Scorer) (baseURL string, stop func()) {
	mux := http.NewServeMux()
	mux.HandleFunc("POST /v1/moderations", func(w http.ResponseWriter, r *http.Request) {
		score(r, scorer).write(w)
	})
	server := httptest.NewServer(mux)
	return server.URL + "/v1", server.Close
}

func score(r *http.Request, scorer pipeline.Scorer) *reply {
	var request struct{ Input json.RawMessage }
	texts := []string{""}
	if json.NewDecoder(r.Body).Decode(&request) != nil ||
		json.Unmarshal(request.Input, &texts[0]) != nil && json.Unmarshal(request.Input, &texts) != nil ||
		len(texts) == 0 {
		return errorReply(http.StatusBadRequest, "invalid_request_error", "input", "invalid_value",
			"This endpoint takes a text or a list of texts, and assesses no image.")
	}
	inputs := make([]pipeline.Input, len(texts))
	for i, text := range texts {
		inputs[i].Text = text
	}
	results, err := scorer.Score(r.Context(), inputs)
	if err != nil {
		return errorReply(http.StatusInternalServerError, "server_error", "", "", err.Error())
	}
	answer := struct {
		Model   string       `json:"model"`
		Results []wireResult `json:"results"`
	}{Model: results[0].Model}
	for _, result := range results {
		wire := wireResult{
			Flagged: result.Flagged, Flags: map[string]*bool{}, Scores: map[string]float64{},
			Types: map[string][]string{},
		}
		for _, s := range result.Scores {
			wire.Flags[s.Category] = s.Flag.Bool()
			wire.Scores[s.Category] = s.Value
			wire.Types[s.Category] = s.Applied.Types()
		}
		answer.Results = append(answer.Results, wire)
	}
	return jsonReply(http.StatusOK, answer)
}
