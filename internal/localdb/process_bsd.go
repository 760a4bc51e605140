//go:build unix && !linux

package localdb

import (
	"errors"
	"os/exec"
)

func adapt(cmd *exec.Cmd, dir string, _ bool) (path string, done func(), err error) {
	if cmd.SysProcAttr.Credential != nil {
		return "", nil, errors.New("on this system a private Postgres needs an ordinary user: " +
			"run modpipe without sudo, or pass --database-url")
	}
	return dir, func() {}, nil
}
