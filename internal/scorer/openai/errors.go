package openai

import (
	"cmp"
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
	inputCodes = []string{"invalid_image_format", "invalid_data_url", "file_too_large", "too_many_images"}
	// unfetchedCodes and unfetchedWords say that the service could not download an image.
	unfetchedCodes = []string{
		"image_url_unavailable", "image_download_failed", "image_download_timeout", "image_fetch_failed",
	}
	unfetchedWords = regexp.MustCompile(`(?i)^(?:(?:timeout|error) while downloading|` +
		`(?:could not|failed to|unable to) (?:download|fetch) (?:the )?(?:image|file))`)
	tryAgain     = regexp.MustCompile(`(?i)try again in ((?:[0-9.]+(?:ms|s|m|h))+)`)
	tokenFigures = regexp.MustCompile(`\(TPM\).*Limit (\d+),.*Requested (\d+)`)
	plainCode    = regexp.MustCompile(`^[a-z_]{1,40}$`)
)

// replyError says whose fault a reply other than 2xx is. The server's own words can quote a post, so
// they go into Detail only.
func (c *Client) replyError(status int, header http.Header, body string) *pipeline.Error {
	fields := gjson.Get(body, "error")
	code := fields.Get("code").String()
	// Gateways and proxies have other places for the reason.
	message := cmp.Or(fields.Get("message").Str, fields.Str, gjson.Get(body, "detail").Str, body)
	named := ""
	if plainCode.MatchString(code) && !c.secrets.MatchString(code) {
		named = " (" + code + ")"
	}
	what := fmt.Sprintf("%s answered %d %s%s", c.Endpoint(), status, http.StatusText(status), named)
	e := &pipeline.Error{Status: status, Message: what, RetryAfter: retryAfter(header, message)}
	if reason := c.quote(message); reason != "" {
		// Detail follows Message in a probe's error, and stands alone in a dead letter.
		e.Detail = fmt.Sprintf("status %d%s: %s", status, named, reason)
	}
	deny := func(remedy string) { e.Fault, e.Message = pipeline.Denied, what+": "+remedy }
	billing := cmp.Or(billingAdvice(code), billingAdvice(fields.Get("type").Str))
	noSuchPath := status == http.StatusNotFound || status == http.StatusMethodNotAllowed || status/100 == 3

	switch {
	case billing != "" || status == http.StatusPaymentRequired:
		deny(cmp.Or(billing, outOfCredit))
	case status == http.StatusTooManyRequests && strings.Contains(strings.ToLower(message), "request too large"):
		e.Fault = pipeline.TooLarge
		e.RetryAfter = 0
	case status == http.StatusTooManyRequests && header.Get("x-should-retry") == "false":
		deny("it says that trying again will not help; check the account's plan, quota and billing")
	case status == http.StatusTooManyRequests:
		e.Fault = pipeline.Throttled
		e.Message = what + ": if this lasts, check that --tier matches the account, and the account's billing"
		if m := tokenFigures.FindStringSubmatch(message); m != nil {
			e.TokenLimit, _ = strconv.Atoi(m[1])
			e.TokensRequested, _ = strconv.Atoi(m[2])
		}
	case slices.Contains(inputCodes, code):
		e.Fault = pipeline.Rejected
	case slices.Contains(unfetchedCodes, code), status/100 == 4 && unfetchedWords.MatchString(message):
		e.Fault = pipeline.Unfetched
	case header.Get("x-should-retry") == "true":
	case noSuchPath && looksLikeAzure(c.base, header):
		deny(azureAdvice)
	case fields.Get("param").Str == "model" || code == "model_not_found":
		deny(fmt.Sprintf("it does not serve the model %q to this key; check --model", c.cfg.Model))
	case status == http.StatusUnauthorized && len(c.headers) > 0:
		deny("it does not accept the API key or the headers; check OPENAI_API_KEY, OPENAI_ORG_ID, " +
			"OPENAI_PROJECT_ID and OPENAI_CUSTOM_HEADERS")
	case status == http.StatusUnauthorized && c.cfg.APIKey == "":
		deny("it needs an API key; set OPENAI_API_KEY")
	case status == http.StatusUnauthorized:
		deny("it does not accept the API key; check OPENAI_API_KEY")
	case status == http.StatusForbidden:
		deny("the API key may not use it; check the key's permissions, the project's models and the region")
	case noSuchPath:
		deny(c.baseURLAdvice() + ", and check --model")
	case header.Get("x-should-retry") == "false":
		e.Fault = pipeline.Rejected
	case status/100 == 4 && status != http.StatusRequestTimeout && status != http.StatusConflict:
		e.Fault = pipeline.Rejected
	}
	return e
}

const outOfCredit = "the account is out of credit or quota; check its plan and billing"

// billingAdvice returns "" unless an error's type or code blames the account.
func billingAdvice(name string) string {
	switch name {
	case "insufficient_quota", "billing_hard_limit_reached":
		return outOfCredit
	case "billing_not_active":
		return "the account's billing is not active; check its plan and billing details"
	default:
		return ""
	}
}

func (c *Client) baseURLAdvice() string {
	switch path := c.base.Path; {
	case looksLikeAzure(c.base, nil):
		return azureAdvice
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
	cause := c.quote(err.Error()) // It can quote a malformed reply.
	op, isOp := errors.AsType[*net.OpError](err)
	dialing := isOp && op.Op == "dial"
	switch {
	case errors.Is(err, context.DeadlineExceeded) && !dialing:
		return &pipeline.Error{Message: fmt.Sprintf("%s gave no answer in time (--request-timeout is %s)",
			c.Endpoint(), c.cfg.Timeout)}
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF),
		errors.Is(err, syscall.ECONNRESET), isOp && !dialing:
		return &pipeline.Error{Message: fmt.Sprintf("the connection to %s broke: %s", c.Endpoint(), cause)}
	default:
		return &pipeline.Error{Fault: pipeline.Unreachable,
			Message: fmt.Sprintf("cannot reach %s (%s): "+
				"check the base URL (--base-url, OPENAI_BASE_URL) and the network", c.Endpoint(), cause)}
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
