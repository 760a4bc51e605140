// Package openai speaks the wire format of /v1/moderations and of the Batch API.
//
// A Client is the pipeline.Scorer that sends the requests. It reads replies in reply.go, and errors.go decides
// whose fault a failure is.
package openai

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/modpipe/modpipe/pipeline"
)

// DefaultBaseURL is OpenAI's own endpoint, the only one that is known to need a key.
const DefaultBaseURL = "https://api.openai.com/v1"

const maxReplyBytes = 32 << 20

// Config describes a Client.
type Config struct {
	BaseURL, APIKey, Model string
	// Headers holds lines for ParseHeaders. They go with every request, and their values are secrets.
	Headers string
	// Timeout bounds one moderation request.
	Timeout time.Duration
	// Exhausted, if set, is called when a reply's headers say that a limit is used up for that long.
	Exhausted func(time.Duration)
}

// Client is a pipeline.Scorer. It is safe for concurrent use.
type Client struct {
	cfg     Config
	base    *url.URL
	http    *http.Client
	headers http.Header
	secrets *regexp.Regexp
}

// New checks cfg and returns a client. It sends nothing.
func New(cfg Config) (*Client, error) {
	base, err := url.Parse(strings.TrimRight(strings.TrimSpace(cfg.BaseURL), "/"))
	if err != nil || base.Host == "" || base.Scheme != "http" && base.Scheme != "https" {
		return nil, errors.New("the base URL is not an http or https URL: " +
			"set --base-url or OPENAI_BASE_URL to one such as " + DefaultBaseURL)
	}
	if strings.ContainsFunc(cfg.APIKey, func(r rune) bool { return r < ' ' || r > '~' }) {
		return nil, errors.New("OPENAI_API_KEY holds a line break or another character that no key has: " +
			"copy the key again")
	}
	if azureHost.MatchString(base.Hostname()) {
		return nil, errors.New(azureAdvice)
	}
	headers, err := ParseHeaders(cfg.Headers)
	if err != nil {
		return nil, fmt.Errorf("the endpoint's headers: %w", err)
	}
	if cfg.APIKey+headers.Get("Authorization") == "" && strings.EqualFold(base.Hostname(), "api.openai.com") {
		return nil, errors.New("no API key: set OPENAI_API_KEY or OPENAI_API_KEY_FILE (modpipe demo, " +
			"backfill --dry-run and --model builtin, a small classifier for trials, need none)")
	}
	secrets := secretPattern(cfg.APIKey, headers, base)
	return &Client{cfg: cfg, base: base, headers: headers, secrets: secrets, http: &http.Client{
		Transport: &http.Transport{
			Proxy: http.ProxyFromEnvironment, ForceAttemptHTTP2: true,
			MaxIdleConnsPerHost: 256, IdleConnTimeout: time.Minute, TLSHandshakeTimeout: 10 * time.Second,
			WriteBufferSize: 16 << 10,
			// Without pings, all requests would queue on a connection that has died silently.
			HTTP2: &http.HTTP2Config{SendPingTimeout: 15 * time.Second},
		},
		// A redirect would turn the POST into a GET, or carry posts to a host that nobody configured.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// Endpoint returns the base URL without credentials or query, fit for logs and keys.
func (c *Client) Endpoint() string { return c.base.Scheme + "://" + c.base.Host + c.base.Path }

// Close drops idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

type request[T any] struct {
	Model string `json:"model"`
	Input []T    `json:"input"`
}

type imagePart struct {
	Type     string   `json:"type"`
	ImageURL imageURL `json:"image_url"`
}

type imageURL struct {
	URL string `json:"url"`
}

func (c *Client) encode(inputs []pipeline.Input) ([]byte, error) {
	if image := inputs[0].Image; image != "" {
		part := imagePart{Type: "image_url", ImageURL: imageURL{URL: image}}
		return json.Marshal(request[imagePart]{Model: c.cfg.Model, Input: []imagePart{part}})
	}
	texts := make([]string, len(inputs))
	for i, in := range inputs {
		texts[i] = in.Text
	}
	return json.Marshal(request[string]{Model: c.cfg.Model, Input: texts})
}

// Score sends one request and does not retry.
func (c *Client) Score(ctx context.Context, inputs []pipeline.Input) ([]pipeline.Result, error) {
	body, err := c.encode(inputs)
	if err != nil {
		return nil, fmt.Errorf("encode the request: %w", err)
	}
	if c.cfg.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.cfg.Timeout)
		defer cancel()
	}
	resp, err := c.do(ctx, http.MethodPost, "moderations", "application/json", bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	var reply bytes.Buffer
	if err := readBody(resp, &reply); err != nil {
		return nil, c.transportError(err)
	}
	if wait := exhaustedFor(resp.Header); wait > 0 && c.cfg.Exhausted != nil {
		c.cfg.Exhausted(wait)
	}
	results, failure := c.decode(reply.Bytes())
	if failure != nil {
		return nil, failure
	}
	return results, nil
}

// sizedBody is a body that is streamed, and still sent with its length, which some proxies insist on.
type sizedBody struct {
	io.Reader
	size int64
}

// do returns a reply with a 2xx status, whose body the caller closes, or a *pipeline.Error. path may end in a query.
func (c *Client) do(ctx context.Context, method, path, contentType string, body io.Reader) (*http.Response, error) {
	path, query, _ := strings.Cut(path, "?")
	target := c.base.JoinPath(path)
	target.RawQuery = strings.Trim(target.RawQuery+"&"+query, "&")
	req, err := http.NewRequestWithContext(ctx, method, target.String(), body)
	if err != nil {
		return nil, c.transportError(err)
	}
	if sized, ok := body.(sizedBody); ok {
		req.ContentLength = sized.size
	}
	c.setHeaders(req, contentType)
	resp, err := c.http.Do(req)
	if err != nil {
		return nil, c.transportError(err)
	}
	if resp.StatusCode/100 != 2 {
		var text bytes.Buffer
		_ = readBody(resp, &text) // The status is enough to act on.
		return nil, c.replyError(resp.StatusCode, resp.Header, text.String())
	}
	return resp, nil
}

func readBody(resp *http.Response, into *bytes.Buffer) error {
	defer resp.Body.Close()
	into.Grow(int(min(max(resp.ContentLength, 0), maxReplyBytes)) + bytes.MinRead)
	_, err := into.ReadFrom(io.LimitReader(resp.Body, maxReplyBytes))
	return err
}
