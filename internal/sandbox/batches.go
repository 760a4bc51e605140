package sandbox

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tidwall/gjson"
)

// batchState is the stand-in's Batch API. Its requests are outside the limits and outside Usage.
type batchState struct {
	files   map[string]storedFile
	batches []*batch
	lastID  int
}

type storedFile struct {
	ID       string `json:"id"`
	Object   string `json:"object"`
	Bytes    int    `json:"bytes"`
	Filename string `json:"filename"`
	Purpose  string `json:"purpose"`
	content  string
}

type batch struct {
	ID               string             `json:"id"`
	Object           string             `json:"object"`
	Endpoint         string             `json:"endpoint"`
	InputFileID      string             `json:"input_file_id"`
	CompletionWindow string             `json:"completion_window"`
	Status           string             `json:"status"`
	CreatedAt        int64              `json:"created_at"`
	OutputFileID     string             `json:"output_file_id,omitempty"`
	ErrorFileID      string             `json:"error_file_id,omitempty"`
	Errors           *page[errorFields] `json:"errors"`
	RequestCounts    struct {
		Total     int `json:"total"`
		Completed int `json:"completed"`
		Failed    int `json:"failed"`
	} `json:"request_counts"`
	polls int
}

type page[T any] struct {
	Object  string `json:"object"`
	Data    []T    `json:"data"`
	HasMore bool   `json:"has_more"`
}

// Batches returns how many batches were ever created, and how many files are stored now.
func (s *StandIn) Batches() (created, files int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.batches), len(s.files)
}

func (s *StandIn) routeBatches(mux *http.ServeMux) {
	s.files = map[string]storedFile{}
	for pattern, handle := range map[string]func(*http.Request) *reply{
		"POST /v1/files": s.upload,
		"GET /v1/files": func(*http.Request) *reply {
			return jsonReply(http.StatusOK,
				page[storedFile]{Object: "list", Data: slices.Collect(maps.Values(s.files))})
		},
		"GET /v1/files/{id}/content": s.withFile(func(f storedFile) *reply {
			return &reply{status: http.StatusOK, body: []byte(f.content)}
		}),
		"DELETE /v1/files/{id}": s.withFile(func(f storedFile) *reply {
			delete(s.files, f.ID)
			return &reply{
				status: http.StatusOK,
				body:   fmt.Appendf(nil, `{"id":%q,"object":"file","deleted":true}`, f.ID),
			}
		}),
		"POST /v1/batches":     s.createBatch,
		"GET /v1/batches/{id}": s.pollBatch,
		"GET /v1/batches": func(*http.Request) *reply {
			return jsonReply(http.StatusOK, page[*batch]{Object: "list", Data: s.batches})
		},
	} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			s.mu.Lock()
			defer s.mu.Unlock()
			handle(r).write(w)
		})
	}
}

func (s *StandIn) withFile(handle func(storedFile) *reply) func(*http.Request) *reply {
	return func(r *http.Request) *reply {
		if f, ok := s.files[r.PathValue("id")]; ok {
			return handle(f)
		}
		return NotFound.reply()
	}
}

func (s *StandIn) store(name, purpose, content string) storedFile {
	if content == "" {
		return storedFile{}
	}
	s.lastID++
	f := storedFile{
		ID:       fmt.Sprintf("file-%d", s.lastID),
		Object:   "file",
		Bytes:    len(content),
		Filename: name,
		Purpose:  purpose,
		content:  content,
	}
	s.files[f.ID] = f
	return f
}

func (s *StandIn) upload(r *http.Request) *reply {
	file, header, err := r.FormFile("file")
	if err != nil {
		return BadRequest.reply()
	}
	defer file.Close()
	content, err := io.ReadAll(file)
	if err != nil || len(content) == 0 || r.FormValue("purpose") != "batch" ||
		!strings.HasSuffix(header.Filename, ".jsonl") {
		return BadRequest.reply()
	}
	return jsonReply(http.StatusOK, s.store(header.Filename, "batch", string(content)))
}

func (s *StandIn) createBatch(r *http.Request) *reply {
	var b batch
	err := json.NewDecoder(r.Body).Decode(&b)
	if _, ok := s.files[b.InputFileID]; err != nil || !ok || b.Endpoint != "/v1/moderations" ||
		b.CompletionWindow != "24h" {
		return BadRequest.reply()
	}
	b.ID = fmt.Sprintf("batch_%d", len(s.batches)+1)
	b.Object = "batch"
	b.Status = "validating"
	b.CreatedAt = time.Now().Unix()
	s.batches = append(s.batches, &b)
	return jsonReply(http.StatusOK, b)
}

func (s *StandIn) pollBatch(r *http.Request) *reply {
	i := slices.IndexFunc(s.batches, func(b *batch) bool { return b.ID == r.PathValue("id") })
	if i < 0 {
		return NotFound.reply()
	}
	if b := s.batches[i]; b.Status == "validating" || b.Status == "in_progress" {
		b.Status = "in_progress"
		b.polls++
		if b.polls > s.behaviour.BatchPolls {
			s.runBatch(b)
		}
	}
	return jsonReply(http.StatusOK, s.batches[i])
}

// runBatch answers the lines in random order. A line whose fault breaks the connection expires.
func (s *StandIn) runBatch(b *batch) {
	lines := strings.Split(strings.TrimSpace(s.files[b.InputFileID].content), "\n")
	if limit := s.behaviour.MaxBatchLines; limit > 0 && len(lines) > limit {
		b.Status = "failed"
		b.Errors = &page[errorFields]{
			Object: "list",
			Data:   []errorFields{{Message: "Enqueued token limit reached.", Code: new("token_limit_exceeded")}},
		}
		return
	}
	rand.Shuffle(len(lines), func(i, j int) { lines[i], lines[j] = lines[j], lines[i] })
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	var output, failures strings.Builder
	b.Status = "completed"
	b.RequestCounts.Total = len(lines)
	for _, line := range lines {
		r := BadRequest.reply()
		req, err := parseRequest(gjson.Get(line, "body").Raw)
		if err == nil && gjson.Get(line, "method").Str == "POST" && gjson.Get(line, "url").Str == b.Endpoint {
			r = s.behaviour.answer(ended, req, nil)
		}
		to := &failures
		outcome := fmt.Sprintf(`"response":{"status_code":%d,"request_id":"req_1","body":%s},"error":null`,
			r.status, r.body)
		switch {
		case r.cut || !gjson.ValidBytes(r.body):
			b.Status = "expired"
			outcome = `"response":null,"error":{"code":"batch_expired","message":"The window ended first."}`
		case r.status == http.StatusOK:
			to = &output
			b.RequestCounts.Completed++
		}
		fmt.Fprintf(to, `{"id":"batch_req_1","custom_id":%s,%s}`+"\n", gjson.Get(line, "custom_id").Raw, outcome)
	}
	b.RequestCounts.Failed = len(lines) - b.RequestCounts.Completed
	b.OutputFileID = s.store("output.jsonl", "batch_output", output.String()).ID
	b.ErrorFileID = s.store("errors.jsonl", "batch_output", failures.String()).ID
}
