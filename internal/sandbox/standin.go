// Package sandbox provides the fake services of the demo and the tests. StartBroker runs an embedded Kafka broker,
// and SampleLines gives invented posts. A StandIn answers as the moderation endpoint and the Batch API do, and its
// Behaviour adds limits and faults. Serve puts a real scorer behind the endpoint instead. A Registry stands in for a
// Schema Registry.
package sandbox

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/tidwall/gjson"
	"golang.org/x/time/rate"
)

// StandInModel is the name in the stand-in's replies. It is no classifier: it matches a short phrase list.
const StandInModel = "stand-in"

// Behaviour switches the stand-in's limits, errors and quirks. The zero value has none.
type Behaviour struct {
	// Key, if set, is the only API key accepted. Model, if set, replaces StandInModel in replies.
	Key, Model string
	// Fault, if set, is asked about each request, concurrently. It may block to delay the reply.
	Fault func(context.Context, Request) Fault
	Shape Shape
	// Shift is added to every score's logit. Noise is the relative jitter of scores below 0.01, and OddsNoise that of
	// the odds of all others.
	Shift, Noise, OddsNoise float64
	// ShiftCategory, if set, confines Shift to that category, and ShiftFrom to the scores from that value up.
	ShiftCategory string
	ShiftFrom     float64
	// Rollout says which answers have the Shift.
	Rollout Rollout
	// Requests above BlindAbove tokens get fixed, unflagged scores.
	BlindAbove int

	// TPM and RPM are enforced by buckets that hold five seconds. The token count is bytes/4,
	// plus Surcharge as a fraction. Terse leaves the figures out of a 429.
	TPM, RPM  int
	Surcharge float64
	Terse     bool

	// BatchPolls is how often a batch is reported in progress. MaxBatchLines fails larger batches.
	BatchPolls, MaxBatchLines int
}

// Request is a moderation request as the stand-in read it.
type Request struct {
	Model         string
	Texts, Images []string
	// combined is set for an array of parts, which gets one result.
	combined bool
}

// Usage counts moderation requests. Inputs and Tokens count only those that were answered.
type Usage struct {
	Requests, Throttled, Inputs, Tokens int
}

// StandIn is an HTTP server that speaks the wire format of /v1/moderations and the Batch API.
type StandIn struct {
	// URL is the base URL, ending in /v1.
	URL    string
	server *http.Server
	served chan struct{}

	mu               sync.Mutex
	behaviour        Behaviour
	tokens, requests *rate.Limiter
	usage            Usage
	batchState
}

// StartStandIn serves on addr, such as "127.0.0.1:0", until Close.
func StartStandIn(addr string, b Behaviour) (*StandIn, error) {
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("start the stand-in: %w", err)
	}
	s := &StandIn{URL: "http://" + listener.Addr().String() + "/v1", served: make(chan struct{})}
	s.Set(b)
	mux := http.NewServeMux()
	mux.HandleFunc("POST /v1/moderations", s.moderate)
	mux.HandleFunc("GET /healthz", func(http.ResponseWriter, *http.Request) {})
	s.routeBatches(mux)
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) { NotFound.reply().write(w) })
	s.server = &http.Server{ReadHeaderTimeout: time.Minute,
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if key := s.current().Key; key != "" && r.Header.Get("Authorization") != "Bearer "+key {
				WrongKey.reply().write(w)
				return
			}
			mux.ServeHTTP(w, r)
		})}
	go func() {
		defer close(s.served)
		_ = s.server.Serve(listener) // It ends with Close.
	}()
	return s, nil
}

// Close stops the server and drops its connections.
func (s *StandIn) Close() {
	_ = s.server.Close() // Nothing is left to do about a listener that fails to close.
	<-s.served
}

// Set replaces the behaviour and refills the limits.
func (s *StandIn) Set(b Behaviour) {
	bucket := func(perMinute int) *rate.Limiter {
		if perMinute == 0 {
			return rate.NewLimiter(rate.Inf, 0)
		}
		return rate.NewLimiter(rate.Limit(perMinute)/60, max(perMinute/12, 1))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.behaviour = b
	s.tokens = bucket(b.TPM)
	s.requests = bucket(b.RPM)
}

// Usage returns the counts since the start.
func (s *StandIn) Usage() Usage {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.usage
}

func (s *StandIn) current() Behaviour {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.behaviour
}

// buffers have room for an ordinary request and its reply.
var buffers = sync.Pool{New: func() any { return bytes.NewBuffer(make([]byte, 0, 64<<10)) }}

func (s *StandIn) moderate(w http.ResponseWriter, r *http.Request) {
	buffer, _ := buffers.Get().(*bytes.Buffer)
	defer buffers.Put(buffer)
	buffer.Reset()
	if _, err := buffer.ReadFrom(http.MaxBytesReader(w, r.Body, 64<<20)); err != nil {
		BadRequest.reply().write(w)
		return
	}
	b := s.current()
	req, err := parseRequest(buffer.String())
	if err != nil {
		errorReply(http.StatusBadRequest, "invalid_request_error", "input", "", err.Error()).write(w)
		return
	}
	tokens := int(float64(req.tokens()) * (1 + b.Surcharge))
	if refusal := s.admit(tokens); refusal != nil {
		refusal.write(w)
		return
	}
	reply := b.answer(r.Context(), req, buffer.AvailableBuffer())
	if reply.status == http.StatusOK {
		s.mu.Lock()
		s.usage.Inputs += len(req.Texts) + len(req.Images)
		s.usage.Tokens += tokens
		s.mu.Unlock()
	}
	reply.write(w)
}

// admit charges the limits, or returns the 429.
func (s *StandIn) admit(tokens int) *reply {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.usage.Requests++
	b := s.behaviour
	now := time.Now()
	kind := "requests"
	limit := fmt.Sprintf("(RPM): Limit %d", b.RPM)
	need := 1
	bucket := s.requests
	if bucket.AllowN(now, 1) {
		kind = "tokens"
		limit = fmt.Sprintf("(TPM): Limit %d", b.TPM)
		need = tokens
		bucket = s.tokens
		if b.TPM > 0 && tokens > bucket.Burst() {
			s.usage.Throttled++
			return RequestTooLarge.reply()
		}
		if bucket.AllowN(now, tokens) {
			return nil
		}
	}
	s.usage.Throttled++
	seconds := (float64(need) - bucket.TokensAt(now)) / float64(bucket.Limit())
	wait := time.Duration(seconds * float64(time.Second)).Round(time.Millisecond)
	message := fmt.Sprintf("Rate limit reached on %s per min %s, Used %d, Requested %d. Please try again in %s.",
		kind, limit, bucket.Burst()-int(bucket.TokensAt(now)), need, wait)
	if b.Terse {
		message = "Rate limit reached."
	}
	refusal := errorReply(http.StatusTooManyRequests, kind, "", "rate_limit_exceeded", message)
	refusal.retryAfterMS = strconv.FormatInt(wait.Milliseconds()+1, 10)
	return refusal
}

func parseRequest(body string) (Request, error) {
	req := Request{Model: gjson.Get(body, "model").Str}
	for _, item := range gjson.Get(body, "input").Array() {
		req.combined = req.combined || item.IsObject()
		switch {
		case item.Type == gjson.String:
			req.Texts = append(req.Texts, item.Str)
		case item.Get("type").Str == "text":
			req.Texts = append(req.Texts, item.Get("text").Str)
		case item.Get("type").Str == "image_url":
			req.Images = append(req.Images, item.Get("image_url.url").Str)
		default:
			return Request{}, errors.New("an input is neither a string nor a part")
		}
	}
	if len(req.Texts)+len(req.Images) == 0 {
		return Request{}, errors.New("the input is missing")
	}
	return req, nil
}

func (r Request) tokens() int {
	size := 0
	for _, text := range r.Texts {
		size += len(text)
	}
	return (size+3)/4 + 4800*len(r.Images)
}
