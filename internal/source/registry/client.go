// Package registry turns Kafka keys and values in Confluent's Schema Registry framing into JSON. It reads Avro,
// Protobuf and JSON Schema, each by the schema that it was written with.
//
// A Client fetches schemas and keeps them. Its Decode fills a message as record.Fields.Decode does for plain JSON.
package registry

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	requestTimeout = 10 * time.Second
	maxReplyBytes  = 16 << 20
	cachedSchemas  = 1000
)

var (
	// ErrUnavailable is wrapped if the registry gave no usable answer, which says nothing about a record.
	ErrUnavailable = errors.New("the Schema Registry is not available")
	// ErrSettings is wrapped beside ErrUnavailable if the cause is likely the URL, the credentials or the authority.
	ErrSettings = errors.New("check --schema-registry, --schema-registry-ca, and MODPIPE_SCHEMA_REGISTRY_USERNAME " +
		"with MODPIPE_SCHEMA_REGISTRY_PASSWORD, or MODPIPE_SCHEMA_REGISTRY_TOKEN")

	errNotFound = errors.New("the registry does not have it: check that --schema-registry is the producer's")
)

// Config says how to reach a registry.
type Config struct {
	URL, CAFile string
	// Username and Password are for basic authentication, and Token is a bearer token.
	Username, Password, Token string
}

// Client reads one registry. It is safe for concurrent use. A nil Client stands for no registry.
type Client struct {
	cfg     Config
	http    *http.Client
	schemas *lru.Cache[schemaID, *schema]
}

// New checks cfg and reads its file. It returns nil if cfg has no URL, and connects on first use.
func New(cfg Config) (*Client, error) {
	if cfg.URL == "" {
		return nil, nil
	}
	address, err := url.Parse(cfg.URL)
	if err != nil || address.Scheme != "http" && address.Scheme != "https" || address.Host == "" ||
		strings.ContainsAny(cfg.URL, "?#") || strings.Contains(cfg.URL, ",http") {
		return nil, errors.New("--schema-registry takes one URL, such as https://registry.example:8081")
	}
	if address.User != nil {
		return nil, errors.New("--schema-registry must hold no credentials: " +
			"set MODPIPE_SCHEMA_REGISTRY_USERNAME and MODPIPE_SCHEMA_REGISTRY_PASSWORD")
	}
	if cfg.Token != "" && cfg.Username+cfg.Password != "" {
		return nil, errors.New("the Schema Registry has both a token and a user: set only one of them")
	}
	cfg.URL = strings.TrimRight(cfg.URL, "/")
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, IdleConnTimeout: time.Minute}
	if cfg.CAFile != "" {
		pem, err := os.ReadFile(cfg.CAFile)
		if err != nil {
			return nil, fmt.Errorf("--schema-registry-ca: %w", err)
		}
		transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool(), MinVersion: tls.VersionTLS12}
		if !transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(pem) {
			return nil, errors.New("--schema-registry-ca holds no PEM certificate")
		}
	}
	schemas, err := lru.New[schemaID, *schema](cachedSchemas)
	if err != nil {
		return nil, err
	}
	return &Client{cfg: cfg, http: &http.Client{Transport: transport, Timeout: requestTimeout}, schemas: schemas}, nil
}

// Close drops the connections.
func (c *Client) Close() {
	if c != nil {
		c.http.CloseIdleConnections()
	}
}

// Check asks whether a registry answers at the URL and accepts the credentials.
func (c *Client) Check(ctx context.Context) error {
	if c == nil {
		return nil
	}
	status, body, err := c.get(ctx, "/schemas/types")
	if err != nil {
		return err
	}
	var types []string
	if status != http.StatusOK || json.Unmarshal(body, &types) != nil {
		return c.unusable(status)
	}
	return nil
}

// document is a schema as the registry sends it.
type document struct {
	// Type is empty for Avro.
	Type       string      `json:"schemaType"`
	Text       string      `json:"schema"`
	References []reference `json:"references"`
}

type reference struct {
	Name    string `json:"name"`
	Subject string `json:"subject"`
	Version int    `json:"version"`
}

// document returns errNotFound only on the word of a working registry, since that makes a dead letter.
func (c *Client) document(ctx context.Context, path string) (document, error) {
	status, body, err := c.get(ctx, path)
	if err != nil {
		return document{}, err
	}
	var reply struct {
		document
		Code int `json:"error_code"`
	}
	isJSON := json.Unmarshal(body, &reply) == nil
	switch {
	case status == http.StatusOK && isJSON && reply.Text != "":
		return reply.document, nil
	case status == http.StatusNotFound && reply.Code/100 == http.StatusNotFound:
		return document{}, errNotFound
	case status == http.StatusNotFound && strings.HasPrefix(path, guidsPath):
		// An older registry has no such route, but neither has a proxy whose registry is gone.
		return document{}, cmp.Or(c.Check(ctx), errNotFound)
	default:
		return document{}, c.unusable(status)
	}
}

func (c *Client) get(ctx context.Context, path string) (status int, body []byte, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, c.cfg.URL+path, nil)
	if err != nil {
		return 0, nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	req.Header.Set("Accept", "application/vnd.schemaregistry.v1+json, application/json")
	if c.cfg.Token != "" {
		req.Header.Set("Authorization", "Bearer "+c.cfg.Token)
	} else if c.cfg.Username+c.cfg.Password != "" {
		req.SetBasicAuth(c.cfg.Username, c.cfg.Password)
	}
	resp, err := c.http.Do(req)
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return 0, nil, fmt.Errorf("%w (%w): %w", ErrUnavailable, err, ErrSettings)
	}
	if err == nil {
		defer resp.Body.Close()
		body, err = io.ReadAll(io.LimitReader(resp.Body, maxReplyBytes))
	}
	if err != nil {
		return 0, nil, fmt.Errorf("%w (%w): check --schema-registry, and that it is running", ErrUnavailable, err)
	}
	return resp.StatusCode, body, nil
}

// unusable leaves the reply's body out, which could echo the credentials.
func (c *Client) unusable(status int) error {
	err := fmt.Errorf("%w (%s answers with HTTP status %d and no schema)", ErrUnavailable, c.cfg.URL, status)
	if status >= 500 || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout {
		return err
	}
	return fmt.Errorf("%w: %w", err, ErrSettings)
}
