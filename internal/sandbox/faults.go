package sandbox

import (
	"encoding/json"
	"net/http"
	"strconv"
)

// Fault is a way in which the real endpoint, or a proxy before it, is known to fail.
type Fault int

// The faults that Behaviour.Fault can ask for.
const (
	NoFault Fault = iota
	RateLimited
	SlowDown
	RequestTooLarge
	NoQuota
	// BareTooManyRequests is the 429 without a code that an unfunded account gets for good.
	BareTooManyRequests
	WrongKey
	Forbidden
	NotFound
	WrongModel
	BadRequest
	ImageUnavailable
	ServerError
	ProxyHTML
	// Hang answers nothing until the client gives up.
	Hang
	Reset
	CutReply
	ResultShort
	NoScores
	ScoreOutOfRange
)

type reply struct {
	status       int
	body         []byte
	retryAfterMS string
	// cut breaks the connection: halfway through the body, or at once if there is none.
	cut bool
}

// reply returns nil for the faults that are built from a successful reply.
func (f Fault) reply() *reply {
	const invalid = "invalid_request_error"
	switch f {
	case RateLimited:
		return errorReply(429, "requests", "", "rate_limit_exceeded", "Rate limit reached. Please try again in 20ms.")
	case SlowDown:
		return errorReply(429, "rate_limit_error", "", "slow_down", "Slow down.")
	case RequestTooLarge:
		return errorReply(429, "tokens", "", "rate_limit_exceeded",
			"Request too large for this model on tokens per min (TPM).")
	case NoQuota:
		return errorReply(429, "insufficient_quota", "", "insufficient_quota", "The account has no quota left.")
	case BareTooManyRequests:
		return errorReply(429, invalid, "", "", "Too Many Requests")
	case WrongKey:
		return errorReply(401, invalid, "", "invalid_api_key", "Incorrect API key provided.")
	case Forbidden:
		return errorReply(403, invalid, "", "", "This key may not use this endpoint.")
	case NotFound:
		return errorReply(404, invalid, "", "unknown_url", "Unknown request URL.")
	case WrongModel:
		return errorReply(400, invalid, "model", "", "Invalid value for 'model'.")
	case BadRequest:
		return errorReply(400, invalid, "input", "", "Invalid input.")
	case ImageUnavailable:
		return errorReply(400, invalid, "input", "image_url_unavailable", "The image could not be downloaded.")
	case ServerError:
		return errorReply(500, "server_error", "", "", "The server had an error.")
	case ProxyHTML:
		return &reply{status: 502, body: []byte("<html><body><h1>502 Bad Gateway</h1></body></html>")}
	case Hang, Reset:
		return &reply{cut: true}
	default:
		return nil
	}
}

type errorFields struct {
	Message string  `json:"message"`
	Type    string  `json:"type"`
	Param   *string `json:"param"`
	Code    *string `json:"code"`
}

func errorReply(status int, kind, param, code, message string) *reply {
	nullable := func(s string) *string {
		if s == "" {
			return nil
		}
		return &s
	}
	return jsonReply(status, struct {
		Error errorFields `json:"error"`
	}{Error: errorFields{Message: message, Type: kind, Param: nullable(param), Code: nullable(code)}})
}

func jsonReply[T any](status int, value T) *reply {
	body, _ := json.Marshal(value) // Only plain structs come here, so it cannot fail.
	return &reply{status: status, body: body}
}

func (r *reply) write(w http.ResponseWriter) {
	if r.cut && r.body == nil {
		panic(http.ErrAbortHandler)
	}
	if len(r.body) > 0 && r.body[0] == '{' {
		w.Header().Set("Content-Type", "application/json")
	}
	if r.retryAfterMS != "" {
		w.Header().Set("retry-after-ms", r.retryAfterMS)
	}
	w.Header().Set("Content-Length", strconv.Itoa(len(r.body)))
	w.WriteHeader(r.status)
	body := r.body
	if r.cut {
		body = body[:len(body)/2] // The server closes a connection whose reply is shorter than declared.
	}
	_, _ = w.Write(body) // A client that has left needs no answer.
}
