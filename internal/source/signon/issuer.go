package signon

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"sync"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
)

const (
	// issuerTimeout leaves a connection the time to sign on with the old token.
	issuerTimeout = 3 * time.Second
	retryInterval = 5 * time.Second
	// assumedLifetime is for an issuer that names none.
	assumedLifetime = time.Minute
)

// Client is an OAuth client that signs on in its own name.
type Client struct {
	TokenURL, ID, Secret string
	Scopes               []string
}

// issuer keeps a client's token.
type issuer struct {
	config clientcredentials.Config
	now    func() time.Time

	mu                 sync.Mutex
	current            string
	renewAt, expiresAt time.Time
}

// FromIssuer uses the client credentials grant. A token is renewed after half of its life, and serves until its end
// if the issuer is down.
func FromIssuer(client Client) (*Bearer, error) { return fromIssuer(client, time.Now) }

func fromIssuer(client Client, now func() time.Time) (*Bearer, error) {
	address, err := url.Parse(client.TokenURL)
	if err != nil || address.Scheme != "https" && address.Scheme != "http" || address.Host == "" ||
		address.User != nil {
		return nil, errors.New("--kafka-token-url takes a URL without credentials, such as https://sso.example/token")
	}
	i := &issuer{now: now, config: clientcredentials.Config{
		TokenURL: client.TokenURL, ClientID: client.ID, ClientSecret: client.Secret, Scopes: client.Scopes}}
	return &Bearer{token: i.token, refused: i.renewSoon}, nil
}

func (i *issuer) token(ctx context.Context) (string, error) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.now().Before(i.renewAt) && i.now().Before(i.expiresAt) {
		return i.current, nil
	}
	ctx, cancel := context.WithTimeout(ctx, issuerTimeout)
	defer cancel()
	token, err := i.config.Token(ctx)
	if err != nil {
		if i.now().Before(i.expiresAt) {
			i.renewAt = i.now().Add(retryInterval)
			return i.current, nil
		}
		return "", explain(err)
	}
	lifetime := assumedLifetime
	if !token.Expiry.IsZero() {
		lifetime = time.Until(token.Expiry)
	}
	i.current = token.AccessToken
	i.renewAt = i.now().Add(lifetime / 2)
	i.expiresAt = i.now().Add(lifetime)
	return i.current, nil
}

func (i *issuer) renewSoon() {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.renewAt = time.Time{}
}

// explain leaves the reply's body out, which could echo the secret.
func explain(err error) error {
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return fmt.Errorf("the issuer answers with HTTP status %d and the error %.40q: check --kafka-token-url, "+
			"--kafka-token-scope, --kafka-username and MODPIPE_KAFKA_PASSWORD",
			refusal.Response.StatusCode, refusal.ErrorCode)
	}
	// The cause is not wrapped, so that it is not taken for a broker's.
	return fmt.Errorf("%s: check --kafka-token-url, and that the issuer is running", err.Error())
}
