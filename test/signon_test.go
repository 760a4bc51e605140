package test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// The embedded broker has no OAUTHBEARER, so the test answers those requests in its place.
func TestOAuthTokensAreRenewedWhileRunning(t *testing.T) {
	s := newStack(t).withBroker(1)
	var issued, accepted atomic.Int64
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		id, secret, _ := r.BasicAuth()
		if id != "worker" || secret != "client-secret" || r.FormValue("grant_type") != "client_credentials" {
			w.WriteHeader(http.StatusUnauthorized)
			fmt.Fprint(w, `{"error":"invalid_client"}`)
			return
		}
		fmt.Fprintf(w, `{"access_token":"%s-%d","expires_in":2}`, r.FormValue("scope"), issued.Add(1))
	}))
	t.Cleanup(issuer.Close)
	s.broker.ControlKey(int16(kmsg.SASLHandshake), func(req kmsg.Request) (kmsg.Response, error, bool) {
		s.broker.KeepControl()
		return req.ResponseKind(), nil, req.(*kmsg.SASLHandshakeRequest).Mechanism == "OAUTHBEARER"
	})
	s.broker.ControlKey(int16(kmsg.SASLAuthenticate), func(req kmsg.Request) (kmsg.Response, error, bool) {
		s.broker.KeepControl()
		resp := req.ResponseKind().(*kmsg.SASLAuthenticateResponse)
		resp.SessionLifetimeMillis = 1000
		var number int64
		message := string(req.(*kmsg.SASLAuthenticateRequest).SASLAuthBytes)
		if _, err := fmt.Sscanf(message, "n,,\x01auth=Bearer kafka-%d\x01\x01", &number); err != nil {
			resp.SASLAuthBytes = []byte(`{"status":"invalid_token"}`)
		}
		accepted.Store(number)
		return resp, nil, true
	})
	s.env = append(s.env, "MODPIPE_KAFKA_SASL=oauthbearer", "MODPIPE_KAFKA_TOKEN_URL="+issuer.URL,
		"MODPIPE_KAFKA_PASSWORD=client-secret")
	s.start("run", "--kafka-username", "stranger").fails(1, "invalid_client", "--kafka-username")
	s.start("run", "--kafka-username", "worker", "--kafka-token-scope", "other").fails(1, "audience and scope")

	worker := s.start("run", "--kafka-username", "worker", "--kafka-token-scope", "kafka")
	s.produce(postsJSON(0, 5)...)
	s.awaitCommitted()
	first := issued.Load()
	eventually(t, "a sign-on with a later token", func() bool { return accepted.Load() > first+1 })
	s.produce(postsJSON(5, 10)...)
	s.awaitCommitted()
	worker.stop()
	s.verify(10)
	omits(t, worker.stderr.String(), "client-secret", "Bearer")
}
