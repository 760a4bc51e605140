package web

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/modpipe/modpipe/internal/db"
)

// request reads parameters, and keeps the first mistake in err.
type request struct {
	*http.Request
	query url.Values
	err   error
}

func (r *request) invalid(name, want string) {
	if r.err == nil {
		r.err = badRequest(fmt.Sprintf("the parameter %s must be %s", name, want))
	}
}

func (r *request) count(name string, fallback, most int) int {
	if r.query.Get(name) == "" {
		return fallback
	}
	n, err := strconv.Atoi(r.query.Get(name))
	if err != nil || n < 0 || n > most {
		r.invalid(name, "a whole number from 0 to "+strconv.Itoa(most))
	}
	return n
}

func (r *request) fraction(name string) *float64 {
	if r.query.Get(name) == "" {
		return nil
	}
	x, err := strconv.ParseFloat(r.query.Get(name), 64)
	if err != nil || !(0 <= x && x <= 1) {
		r.invalid(name, "a number from 0 to 1")
	}
	return &x
}

func (r *request) time(name string) time.Time {
	text := r.query.Get(name)
	if len(text) == len(time.DateOnly) {
		text += "T00:00:00Z"
	}
	t, err := time.Parse(time.RFC3339, text)
	if err != nil && text != "" {
		r.invalid(name, "a date such as 2026-03-01, or an RFC 3339 time")
	}
	return t
}

// scope takes the model as NAME or NAME@REVISION.
func (r *request) scope() db.Scope {
	s := db.Scope{Since: r.time("since"), Until: r.time("until")}
	s.Sources = slices.DeleteFunc(slices.Clone(r.query["source"]), func(name string) bool { return name == "" })
	s.Model, s.Revision = db.SplitRef(r.query.Get("model"))
	return s
}

// body needs the JSON content type, which no form on another site can send.
func body[T any](r *request) (value T, err error) {
	if kind, _, _ := strings.Cut(r.Header.Get("Content-Type"), ";"); kind != "application/json" {
		return value, badRequest("the Content-Type must be application/json")
	}
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&value); err != nil {
		return value, badRequest("the body is not valid: " + err.Error())
	}
	return value, nil
}
