//go:build promtool

package test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

func promtool(t *testing.T, args ...string) {
	t.Helper()
	if out, err := exec.CommandContext(t.Context(), "promtool", args...).CombinedOutput(); err != nil {
		t.Errorf("promtool %v: %v\n%s", args, err, out)
	}
}

func TestPromtoolPassesTheAlerts(t *testing.T) {
	promtool(t, "test", "rules", "testdata/alerts_test.yml")
}

// The dashboard's queries are checked as recording rules.
func TestPromtoolPassesTheGrafanaDashboard(t *testing.T) {
	type rule struct {
		Record string `json:"record"`
		Expr   string `json:"expr"`
	}
	text, err := os.ReadFile("../deploy/grafana.json")
	check(t, err)
	var rules []rule
	for _, panel := range decode[struct{ Panels []struct{ Targets []rule } }](t, string(text)).Panels {
		for _, target := range panel.Targets {
			rules = append(rules, rule{Record: "query", Expr: target.Expr})
		}
	}
	equal(t, "queries", len(rules), 10)
	list, err := json.Marshal(rules)
	check(t, err)
	path := filepath.Join(t.TempDir(), "rules.json")
	check(t, os.WriteFile(path, []byte(`{"groups": [{"name": "panels", "rules": `+string(list)+`}]}`), 0o600))
	promtool(t, "check", "rules", path)
}
