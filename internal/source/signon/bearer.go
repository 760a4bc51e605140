// Package signon signs on to Kafka with tokens. A Bearer is the SASL mechanism OAUTHBEARER, and takes a token for
// each new connection from a file, from an OAuth issuer, or from AWS keys for Amazon MSK.
package signon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/sasl"
)

// ErrNoToken is wrapped if no token could be had. The error then names its own remedy.
var ErrNoToken = errors.New("no token to sign on with")

var (
	extensionPattern = regexp.MustCompile(`^[A-Za-z]+=[ -~]+$`)
	tokenPattern     = regexp.MustCompile(`^[!-~]+$`)
)

// Bearer is a sasl.Mechanism. It is safe for concurrent use.
type Bearer struct {
	token func(context.Context) (string, error)
	// refused, if set, is told that a broker did not take a token.
	refused    func()
	extensions []string
}

// Extend adds extensions, each as NAME=VALUE. It must come before the first use.
func (b *Bearer) Extend(extensions []string) error {
	for _, extension := range extensions {
		if !extensionPattern.MatchString(extension) || strings.HasPrefix(extension, "auth=") {
			return errors.New("--kafka-token-extension takes NAME=VALUE, such as logicalCluster=lkc-1")
		}
	}
	b.extensions = extensions
	return nil
}

// Name implements sasl.Mechanism.
func (*Bearer) Name() string { return "OAUTHBEARER" }

// Start returns the client's message of RFC 7628.
func (b *Bearer) Start(ctx context.Context) (sasl.StateMachine, []byte, error) {
	token, err := b.token(ctx)
	if err != nil {
		return nil, nil, fmt.Errorf("%w: %w", ErrNoToken, err)
	}
	pairs := append([]string{"auth=Bearer " + token}, b.extensions...)
	return b, []byte("n,,\x01" + strings.Join(pairs, "\x01") + "\x01\x01"), nil
}

// Next reads the broker's answer, which is empty unless it refuses the token.
func (b *Bearer) Next(_ context.Context, challenge []byte) (done bool, response []byte, err error) {
	if len(challenge) == 0 {
		return true, nil, nil
	}
	if b.refused != nil {
		b.refused()
	}
	return false, nil, kafkago.SASLAuthenticationFailed
}

// FromFile reads the file anew for each connection, so another program can renew the token.
func FromFile(path string) (*Bearer, error) {
	read := func(context.Context) (string, error) {
		content, err := os.ReadFile(path)
		if err != nil {
			// The path is left out, since someone may have put the token itself there.
			return "", fmt.Errorf("--kafka-token-file must name a readable file: %w", cmp.Or(errors.Unwrap(err), err))
		}
		token := strings.TrimSpace(strings.TrimPrefix(string(content), "\ufeff"))
		if !tokenPattern.MatchString(token) {
			return "", errors.New("--kafka-token-file must hold one token and nothing else")
		}
		return token, nil
	}
	if _, err := read(context.Background()); err != nil {
		return nil, err
	}
	return &Bearer{token: read}, nil
}
