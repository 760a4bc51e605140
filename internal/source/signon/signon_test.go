package signon

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantToken(t *testing.T, b *Bearer, want string) {
	t.Helper()
	_, message, err := b.Start(t.Context())
	if err != nil || string(message) != "n,,\x01auth=Bearer "+want+"\x01\x01" {
		t.Fatalf("got %q, %v; want the token %s", message, err, want)
	}
}

func TestATokenFileIsReadAgain(t *testing.T) {
	path := filepath.Join(t.TempDir(), "token")
	check(t, os.WriteFile(path, []byte("one\n"), 0o600))
	b, err := FromFile(path)
	check(t, err)
	wantToken(t, b, "one")
	check(t, os.WriteFile(path, []byte("two"), 0o600))
	check(t, b.Extend([]string{"logicalCluster=lkc-1"}))
	wantToken(t, b, "two\x01logicalCluster=lkc-1")
}

func TestATokenIsRenewedAndOutlastsItsIssuersOutage(t *testing.T) {
	var issued atomic.Int32
	var down atomic.Bool
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if down.Load() {
			http.Error(w, "the-secret", http.StatusBadGateway)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"access_token":"t%d","expires_in":600}`, issued.Add(1))
	}))
	defer server.Close()
	now := time.Now()
	b, err := fromIssuer(Client{TokenURL: server.URL, ID: "id", Secret: "the-secret"}, func() time.Time { return now })
	check(t, err)
	wantToken(t, b, "t1")
	wantToken(t, b, "t1")
	now = now.Add(6 * time.Minute)
	wantToken(t, b, "t2")
	if _, _, err := b.Next(t.Context(), []byte(`{"status":"invalid_token"}`)); err == nil {
		t.Error("a refusal passes for success")
	}
	wantToken(t, b, "t3")

	down.Store(true)
	now = now.Add(6 * time.Minute)
	wantToken(t, b, "t3")
	now = now.Add(6 * time.Minute)
	if _, _, err := b.Start(t.Context()); !errors.Is(err, ErrNoToken) || strings.Contains(err.Error(), "the-secret") {
		t.Errorf("an expired token gives %v", err)
	}
}

// The signatures are those of AWS's aws-msk-iam-sasl-signer-python for the same keys and time.
func TestTheSignatureIsThatOfAWS(t *testing.T) {
	for session, want := range map[string]string{
		"":                         "c3bd3a3fc3ecb700a5ebad489211215f4392c9f957bb902ae8565497c41bd320",
		"session/token+with=signs": "e791d2a21611af87a208844379716536c8135867a319f0c122782e2db1622d0a",
	} {
		keys := credentials.Value{AccessKeyID: "AKIDEXAMPLE", SecretAccessKey: "example-secret", SessionToken: session}
		got := presign(keys, "eu-west-1", time.Date(2024, 3, 25, 14, 30, 0, 0, time.UTC))
		if !strings.HasSuffix(got, "&X-Amz-Signature="+want) {
			t.Errorf("got %s, want the signature %s", got, want)
		}
	}
}

func TestTheRegionComesFromTheBrokersName(t *testing.T) {
	env := map[string]string{"AWS_ACCESS_KEY_ID": "AKIDEXAMPLE", "AWS_SECRET_ACCESS_KEY": "example-secret",
		"AWS_REGION": "us-east-1", "AWS_EC2_METADATA_DISABLED": "true"}
	for broker, region := range map[string]string{
		"b-1.posts.abc123.c2.kafka.eu-west-1.amazonaws.com:9098": "eu-west-1",
		"kafka.example:9098": "us-east-1",
	} {
		b, err := ForMSK(broker, func(name string) string { return env[name] })
		check(t, err)
		token, err := b.token(t.Context())
		check(t, err)
		signed, err := base64.RawURLEncoding.DecodeString(token)
		check(t, err)
		if !strings.HasPrefix(string(signed),
			"https://kafka."+region+".amazonaws.com/?Action=kafka-cluster%3AConnect&") {
			t.Errorf("%s gives %s", broker, signed)
		}
	}
}
