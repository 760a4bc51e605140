package test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/modpipe/modpipe/internal/sandbox/testdb"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl/plain"

	"github.com/modpipe/modpipe/internal/sandbox"
)

func TestEmbeddedBroker(t *testing.T) {
	t.Parallel()
	for name, scenario := range scenarios {
		t.Run(name, func(t *testing.T) {
			s := newStack(t).withBroker(scenario.partitions, kfake.AllowAutoTopicCreation())
			s.env = append(s.env, "MODPIPE_SESSION_TIMEOUT=4s")
			scenario.run(s)
		})
	}
}

func TestACompactedTopic(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.connect(s.seeds, "compacted")
	s.createTopic(s.topic, 2, map[string]*string{"cleanup.policy": new("compact")})
	s.compaction(s.broker.Compact)
}

func TestLeadersAndCoordinatorsMove(t *testing.T) {
	s := newStack(t).withBroker(6, kfake.NumBrokers(3))
	worker := s.start("run")
	for round := range 3 {
		s.produce(postsJSON(round*500, round*500+500)...)
		s.awaitCount("results", round*500+1)
		s.broker.ShufflePartitionLeaders()
		s.broker.RehashCoordinators()
	}
	s.awaitCommitted()
	worker.stop()
	s.verify(1500)
}

func TestATopicThatCannotBeDecodedStopsTheWorker(t *testing.T) {
	s := newStack(t).withBroker(2)
	s.produce(slices.Repeat([]string{`{"body":"private words"}`}, 300)...)
	s.start("run").fails(1, "--text-field", `"body"`, "--max-undecodable 0")
	committed, _ := s.offsets()
	equal(t, "dead letters and offsets", s.count("dead_letters")+int(committed), 0)

	s.work("--max-undecodable", "0")
	equal(t, "dead letters", s.count("dead_letters"), 300)
	contains(t, s.run("dead-letters", "retry", "--text-field", "body"), "300 stored")
	s.want("(300,0)", "select (count(*), (select count(*) from modpipe.dead_letters)) from modpipe.results")
}

func TestARestartAmidUnreadableRecordsGoesOn(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.produce(postsJSON(0, 1)...)
	s.work()
	s.produce(slices.Repeat([]string{"junk"}, 300)...)
	s.start("run", "--text-field", "typo").fails(1, "--max-undecodable 0")
	s.work()
	equal(t, "dead letters", s.count("dead_letters"), 300)
}

func TestRecordsAfterACutLogAreNewer(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.produce("junk", postJSON(1, "padding"), postJSON(0, "before the cut"))
	s.work()
	// As after an unclean election: the group's offset and the stored posts lie past the log's end.
	committed, err := s.admin.FetchOffsets(t.Context(), s.group)
	check(t, err)
	at := committed[s.topic][0]
	at.At = 100
	check(t, s.admin.CommitAllOffsets(t.Context(), s.group, kadm.Offsets{s.topic: {0: at.Offset}}))
	testdb.Exec(t, s.pool, "update modpipe.post set seq = seq + 90")
	s.produce(postsJSON(0, 2)...)
	contains(t, s.work().stderr.String(), "past the partition's end")
	s.verify(2)
}

// selfSigned writes cert.pem and key.pem, which serve as authority, server and client.
func (s *stack) selfSigned() *tls.Config {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(s.t, err)
	template := &x509.Certificate{
		NotAfter:              time.Now().Add(time.Hour),
		IsCA:                  true,
		BasicConstraintsValid: true,
		IPAddresses:           []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	check(s.t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	check(s.t, err)
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	s.write("cert.pem", string(certPEM))
	s.write("key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})))
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(certPEM)
	return &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}},
		RootCAs:      roots,
		ClientCAs:    roots,
		ClientAuth:   tls.RequireAndVerifyClientCert,
	}
}

func TestMutualTLSAndSASL(t *testing.T) {
	t.Parallel()
	for _, mechanism := range []string{"PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"} {
		t.Run(mechanism, func(t *testing.T) {
			s := newStack(t)
			config := s.selfSigned()
			broker, err := sandbox.StartBroker(kfake.TLS(config), kfake.EnableSASL(),
				kfake.SeedTopics(2, "posts", "verdicts"),
				kfake.Superuser("PLAIN", "test", "test"), kfake.Superuser(mechanism, "worker", "kafka-secret"))
			check(t, err)
			t.Cleanup(broker.Close)
			s.connect(broker.ListenAddrs(), "posts", kgo.DialTLSConfig(config),
				kgo.SASL(plain.Auth{User: "test", Pass: "test"}.AsMechanism()))
			s.produce(postsJSON(0, 10)...)

			s.start("run").fails(1, "--kafka-tls")
			s.start("run", "--kafka-ca", "cert.pem").fails(1, "--kafka-cert")
			flags := []string{
				"--kafka-ca", "cert.pem", "--kafka-cert", "cert.pem", "--kafka-key", "key.pem",
				"--kafka-sasl", mechanism, "--kafka-username", "worker",
			}
			s.env = append(s.env, "MODPIPE_KAFKA_PASSWORD_FILE="+s.write("password", "wrong\n"))
			s.start(append([]string{"run"}, flags...)...).fails(1, "--kafka-sasl")
			s.write("password", "kafka-secret\n")
			s.work(append(flags, "--output-topic", "verdicts")...)
			s.verify(10)
		})
	}
}
