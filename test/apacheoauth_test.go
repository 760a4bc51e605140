//go:build kafka

package test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"
)

func TestOAuthOnApacheKafka(t *testing.T) {
	node := startApache(t)
	s := newStack(t).withTopic([]string{node.addr}, 2, nil)
	const lifetime = 6
	var issued atomic.Int64
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		issued.Add(1)
		now := time.Now().Unix()
		claims := fmt.Appendf(nil, `{"sub":"worker","scope":%q,"iat":%d,"exp":%d}`,
			r.FormValue("scope"), now, now+lifetime+1)
		encode := base64.RawURLEncoding.EncodeToString
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"access_token":"%s.%s.","expires_in":%d}`,
			encode([]byte(`{"alg":"none"}`)), encode(claims), lifetime)
	}))
	t.Cleanup(issuer.Close)
	s.env = append(s.env, "MODPIPE_BROKERS="+node.oauthAddr, "MODPIPE_KAFKA_SASL=oauthbearer",
		"MODPIPE_KAFKA_TOKEN_URL="+issuer.URL, "MODPIPE_KAFKA_USERNAME=worker", "MODPIPE_KAFKA_PASSWORD=client-secret")
	s.start("run", "--kafka-token-scope", "other").fails(1, "audience and scope")

	worker := s.start("run", "--kafka-token-scope", "kafka")
	s.produce(postsJSON(0, 5)...)
	s.awaitCommitted()
	first := issued.Load()
	eventually(t, "the first token's end", func() bool { return issued.Load() > first+2 })
	s.produce(postsJSON(5, 10)...)
	s.awaitCommitted()
	worker.stop()
	s.verify(10)
	omits(t, worker.stderr.String(), "not available")
}
