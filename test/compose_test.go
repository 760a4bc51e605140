package test

import (
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/dotenv"
	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/types"
)

// TestCompose parses docker-compose.yml and runs modpipe's services from it as local processes. Only
// the addresses of the other services are replaced.
func TestCompose(t *testing.T) {
	s := newStack(t).withBroker(6)
	s.createTopic("verdicts", 6, nil)
	load := func(profiles []string, env types.Mapping) (*types.Project, error) {
		return loader.LoadWithContext(t.Context(), types.ConfigDetails{
			WorkingDir:  "..",
			ConfigFiles: []types.ConfigFile{{Filename: "../docker-compose.yml"}},
			Environment: env,
		},
			loader.WithProfiles(profiles))
	}
	if _, err := load(nil, types.Mapping{}); err == nil {
		t.Error("the file is accepted without a token and a password")
	}
	secrets := types.Mapping{"MODPIPE_TOKEN": token, "POSTGRES_PASSWORD": "password"}
	live, err := load(nil, secrets)
	check(t, err)
	if _, ok := live.Services["stand-in"]; ok ||
		*live.Services["worker"].Environment["OPENAI_BASE_URL"] != "https://api.openai.com/v1" {
		t.Error("the stand-in runs without being asked for")
	}

	trial, err := dotenv.Read("../deploy/stand-in.env")
	check(t, err)
	project, err := load([]string{trial["COMPOSE_PROFILES"]}, secrets.Merge(trial))
	check(t, err)
	for name, service := range project.Services {
		for _, port := range service.Ports {
			equal(t, name+" is published on", port.HostIP, "127.0.0.1")
		}
		if service.HealthCheck == nil && name != "topics" ||
			name == "worker" && len(service.Ports)+len(service.ContainerName) > 0 {
			t.Errorf("%s has no health check, or cannot scale", name)
		}
	}

	local := func() string { return fmt.Sprint("127.0.0.1:", freePort(t)) }
	standIn := local()
	s.env = nil
	start := func(name, addr string) {
		service := project.Services[name]
		port := regexp.MustCompile(`127.0.0.1:(\d+)(/\w+)`).FindStringSubmatch(strings.Join(service.HealthCheck.Test,
			" "))
		replace := strings.NewReplacer("postgres://modpipe:password@postgres:5432/modpipe?sslmode=disable", s.dbURL,
			"kafka:19092", s.seeds[0],
			"stand-in:8099", standIn, "0.0.0.0:"+port[1], addr)
		cmd := s.command()
		for _, arg := range service.Command {
			cmd.Args = append(cmd.Args, replace.Replace(arg))
		}
		for key, value := range service.Environment {
			cmd.Env = append(cmd.Env, key+"="+replace.Replace(*value))
		}
		launch(t, cmd).await("url=")
		eventually(t, name+" to be healthy", func() bool {
			status, _ := get(t, "http://"+addr+port[2])
			return status == http.StatusOK
		})
	}
	start("stand-in", standIn)
	dashboard := local()
	start("dashboard", dashboard)
	start("worker", local())
	start("worker", local())
	s.produce(postsJSON(0, 100)...)
	s.awaitCount("results", 100)
	s.verify(100)
	_, body, _ := request(t, http.MethodGet, "http://"+dashboard+"/api/stats", "", "Authorization", "Bearer "+token)
	contains(t, body, `"posts":100`)

	dockerfile, err := os.ReadFile("../Dockerfile")
	check(t, err)
	contains(t, string(dockerfile), "USER 65532", `ENTRYPOINT ["modpipe"]`)
}
