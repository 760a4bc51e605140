//go:build kafka

package test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// startConnect runs Kafka Connect standalone with the plugins in KAFKA_PLUGINS, and returns the URL of its connectors.
func startConnect(t *testing.T, broker *apache) string {
	t.Helper()
	if os.Getenv("KAFKA_PLUGINS") == "" {
		t.Fatal("KAFKA_PLUGINS is not set: run make test-debezium")
	}
	dir := t.TempDir()
	listener := fmt.Sprint("http://127.0.0.1:", freePort(t))
	config := filepath.Join(dir, "connect.properties")
	check(t, os.WriteFile(config, fmt.Appendf(nil, `bootstrap.servers=%s
listeners=%s
plugin.path=%s
plugin.discovery=service_load
offset.storage.file.filename=%s
key.converter=org.apache.kafka.connect.json.JsonConverter
value.converter=org.apache.kafka.connect.json.JsonConverter
`, broker.addr, listener, os.Getenv("KAFKA_PLUGINS"), filepath.Join(dir, "offsets")), 0o600))
	server := launch(t, java("org.apache.kafka.connect.cli.ConnectStandalone", config))
	eventually(t, "Kafka Connect", func() bool {
		if !server.running() {
			t.Fatal("Kafka Connect ended")
		}
		req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, listener+"/health", nil)
		check(t, err)
		req.Close = true
		resp, err := http.DefaultTransport.RoundTrip(req)
		if err != nil {
			return false
		}
		defer resp.Body.Close()
		return resp.StatusCode == http.StatusOK
	})
	return listener + "/connectors"
}

// connector is the URL of a connector in Kafka Connect.
type connector string

func addConnector(t testing.TB, connectors, name string, config map[string]string) connector {
	t.Helper()
	body, err := json.Marshal(config)
	check(t, err)
	url := connectors + "/" + name
	status, text, _ := request(t, http.MethodPut, url+"/config", string(body), "Content-Type", "application/json")
	if status != http.StatusCreated {
		t.Fatalf("Kafka Connect refuses the connector: %s", text)
	}
	return connector(url)
}

// await ends the test with the connector's error if that fails before the condition holds.
func (c connector) await(t testing.TB, what string, condition func() bool) {
	t.Helper()
	eventually(t, what, func() bool {
		if _, status := get(t, string(c)+"/status"); strings.Contains(status, "FAILED") {
			t.Fatalf("the connector failed: %.3000s", status)
		}
		return condition()
	})
}
