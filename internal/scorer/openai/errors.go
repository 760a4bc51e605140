package openai

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/tidwall/gjson"

	"github.com/modpipe/modpipe/pipeline"
)

// maxWait keeps a mistaken header from stopping the fleet for good.
const maxWait = time.Hour

var (
	inputCodes = []string{
		"image_url_unavailable", "invalid_image_format", "invalid_data_url", "file_too_large", "too_many_images",
	}
	tryAgain     = regexp.MustCompile(`(?i)try again in ((?:[0-9.]+(?:ms|s|m|h))+)`)
	tokenFigures = regexp.MustCompile(`\(TPM\).*Limit (\d+),.*Requested (\d+)`)
	plainCode    = regexp.MustCompile(`^[a-z_]{1,40}$`)
)

// replyError says whose fault a reply other than 2xx is. The server's own words can quote a post, so
// they go into Detail only.
func (c *Client) replyError(status int, header http.Header, body string) *pipeline.Error {
	fields := gjson.Get(body, "error")
	message := fields.Get("message").Str
	kind := fields.Get("type").Str
	code := fields.Get("code").String()
	if message == "" {
		message = body
	}
	what := fmt.Sprintf("%s answered %d %s", c.Endpoint(), status, http.StatusText(status))
	if plainCode.MatchString(code) {
		what += " (" + code + ")"
	}
	if c.cfg.APIKey != "" {
		message = strings.ReplaceAll(message, c.cfg.APIKey, "[key]")
	}
	e := &pipeline.Error{
		Status:     status,
		Message:    what,
		Detail:     fmt.Sprintf("%s: %.500s", what, message),
		RetryAfter: retryAfter(header, message),
	}
	deny := func(remedy string) { e.Fault, e.Message = pipeline.Denied, what+": "+remedy }

	switch {
	case kind == "insufficient_quota" || code == "insufficient_quota" || status == http.StatusPaymentRequired:
		deny("the account is out of credit or quota; check its plan and billing")
	case status == http.StatusTooManyRequests && strings.Contains(strings.ToLower(message), "request too large"):
		e.Fault = pipeline.TooLarge
		e.RetryAfter = 0
	case status == http.StatusTooManyRequests:
		e.Fault = pipeline.Throttled
		e.Message = what + ": if this lasts, check that --tier matches the account, and the account's billing"
		if m := tokenFigures.FindStringSubmatch(message); m != nil {
			e.TokenLimit, _ = strconv.Atoi(m[1])
			e.TokensRequested, _ = strconv.Atoi(m[2])
		}
	case slices.Contains(inputCodes, code):
		e.Fault = pipeline.Rejected
	case header.Get("x-should-retry") == "true":
	case fields.Get("param").Str == "model" || code == "model_not_found":
		deny(fmt.Sprintf("it does not serve the model %q to this key; check --model", c.cfg.Model))
	case status == http.StatusUnauthorized && c.cfg.APIKey == "":
		deny("it needs an API key; set OPENAI_API_KEY")
	case status == http.StatusUnauthorized:
		deny("it does not accept the API key; check OPENAI_API_KEY")
	case status == http.StatusForbidden:
		deny("the API key may not use it; check the key's permissions, the project's models and the region")
	case status == http.StatusNotFound || status == http.StatusMethodNotAllowed || status/100 == 3:
		deny(c.baseURLAdvice() + ", and check --model")
	case header.Get("x-should-retry") == "false":
		e.Fault = pipeline.Rejected
	case status/100 == 4 && status != http.StatusRequestTimeout && status != http.StatusConflict:
		e.Fault = pipeline.Rejected
	}
	return e
}

func (c *Client) baseURLAdvice() string {
	switch path := c.base.Path; {
	case strings.HasSuffix(path, "/moderations"):
		return "leave /moderations out of the base URL (--base-url, OPENAI_BASE_URL)"
	case !strings.HasSuffix(path, "/v1"):
		return "the base URL (--base-url, OPENAI_BASE_URL) usually ends in /v1; try " + c.Endpoint() + "/v1"
	default:
		return "check the base URL (--base-url, OPENAI_BASE_URL)"
	}
}

func (c *Client) transportError(err error) *pipeline.Error {
	if u, ok := errors.AsType[*url.Error](err); ok {
		err = u.Err // This leaves out the URL, whose query may hold a secret.
	}
	op, isOp := errors.AsType[*net.OpError](err)
	dialing := isOp && op.Op == "dial"
	switch {
	case errors.Is(err, context.DeadlineExceeded) && !dialing:
		return &pipeline.Error{Message: fmt.Sprintf("%s gave no answer in time (--request-timeout is %s)",
			c.Endpoint(), c.cfg.Timeout)}
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF),
		errors.Is(err, syscall.ECONNRESET), isOp && !dialing:
		return &pipeline.Error{Message: fmt.Sprintf("the connection to %s broke: %v", c.Endpoint(), err)}
	default:
		return &pipeline.Error{Fault: pipeline.Unreachable,
			Message: fmt.Sprintf("cannot reach %s (%v): "+
				"check the base URL (--base-url, OPENAI_BASE_URL) and the network", c.Endpoint(), err)}
	}
}

func retryAfter(header http.Header, message string) time.Duration {
	wait, err := time.ParseDuration(header.Get("retry-after-ms") + "ms")
	if err != nil {
		wait, err = time.ParseDuration(header.Get("Retry-After") + "s")
	}
	if at, dateErr := http.ParseTime(header.Get("Retry-After")); err != nil && dateErr == nil {
		wait = time.Until(at)
		err = nil
	}
	if m := tryAgain.FindStringSubmatch(message); err != nil && m != nil {
		wait, _ = time.ParseDuration(m[1]) // 0 leaves it to the back-off
	}
	return min(max(wait, 0), maxWait)
}

// exhaustedFor reads the x-ratelimit headers, which some servers send with a success.
func exhaustedFor(header http.Header) time.Duration {
	var wait time.Duration
	for _, limit := range []string{"Requests", "Tokens"} {
		if header.Get("X-Ratelimit-Remaining-"+limit) == "0" {
			reset, _ := time.ParseDuration(header.Get("X-Ratelimit-Reset-" + limit))
			wait = max(wait, reset)
		}
	}
	return min(wait, maxWait)
}
