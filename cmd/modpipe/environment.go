package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"unicode"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/modpipe/modpipe/internal/scorer/openai"
)

// usualNames are read when a flag's own variable is not set.
var usualNames = map[string]string{"database-url": "DATABASE_URL", "base-url": "OPENAI_BASE_URL"}

func envName(flag string) string {
	return "MODPIPE_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// bindEnvironment sets each flag that is not on the command line from its variable.
func (a *app) bindEnvironment(cmd *cobra.Command) (err error) {
	a.fromEnv = map[string]bool{}
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		if f.Changed || err != nil || f.Name == "help" || f.Name == "version" && !cmd.HasParent() {
			return
		}
		name, value := envName(f.Name), os.Getenv(envName(f.Name))
		if usual := usualNames[f.Name]; usual != "" {
			if value, err = secret(name); value == "" && err == nil {
				name = usual
				value, err = secret(name)
			}
		}
		if value == "" {
			return
		}
		a.fromEnv[f.Name] = true
		if err = cmd.Flags().Set(f.Name, value); err != nil {
			err = fmt.Errorf("%s: %w", name, err)
		}
	})
	return err
}

// secret reads a variable, or the file that its _FILE variant names.
func secret(name string) (string, error) {
	value, path := os.Getenv(name), os.Getenv(name+"_FILE")
	if value == "" && path != "" {
		content, err := os.ReadFile(path)
		if err != nil {
			// Not the path: someone may have put the secret itself there.
			return "", fmt.Errorf("%s_FILE must name a readable file: %w", name, cmp.Or(errors.Unwrap(err), err))
		}
		value = strings.TrimPrefix(string(content), "\ufeff")
	}
	return strings.TrimSpace(value), nil
}

// endpointHeaders reads the variables that the official SDKs send as headers. The custom ones come last, and so win.
func endpointHeaders() (string, error) {
	var lines []string
	for _, id := range []struct{ variable, header string }{
		{variable: "OPENAI_ORG_ID", header: "OpenAI-Organization"},
		{variable: "OPENAI_PROJECT_ID", header: "OpenAI-Project"},
	} {
		value, err := secret(id.variable)
		if err != nil {
			return "", err
		}
		if strings.ContainsFunc(value, unicode.IsControl) {
			return "", fmt.Errorf("%s holds a line break or another control character: copy it again", id.variable)
		}
		if value != "" {
			lines = append(lines, id.header+": "+value)
		}
	}
	custom, err := secret("OPENAI_CUSTOM_HEADERS")
	if err != nil {
		return "", err
	}
	if _, err := openai.ParseHeaders(custom); err != nil {
		return "", fmt.Errorf("OPENAI_CUSTOM_HEADERS: %w", err)
	}
	return strings.Join(append(lines, custom), "\n"), nil
}
