//go:build unix

package localdb

import (
	"errors"
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"syscall"
)

// serverUser returns the account that runs the server in place of root, which Postgres refuses.
// It returns nil for any other user.
func serverUser() (*syscall.Credential, error) {
	if os.Geteuid() != 0 {
		return nil, nil
	}
	for _, name := range []string{"postgres", "nobody"} {
		if u, err := user.Lookup(name); err == nil {
			uid, _ := strconv.ParseUint(u.Uid, 10, 32)
			gid, _ := strconv.ParseUint(u.Gid, 10, 32)
			return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, nil
		}
	}
	return nil, errors.New(`a private Postgres cannot run as root, and there is no user "postgres" or "nobody": ` +
		"run modpipe as an ordinary user")
}

// handOver gives files to the account that runs the server.
func handOver(paths ...string) error {
	account, err := serverUser()
	if account == nil {
		return err
	}
	for _, path := range paths {
		err = errors.Join(err, os.Chown(path, int(account.Uid), int(account.Gid)))
	}
	return err
}

// isolate keeps the terminal's Ctrl-C from cmd, so that results can still be saved, and runs it as the
// server's account. It returns the path by which cmd reaches dir.
func isolate(cmd *exec.Cmd, dir string, endWithParent bool) (path string, done func(), err error) {
	account, err := serverUser()
	if err != nil {
		return "", nil, err
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Credential: account}
	return adapt(cmd, dir, endWithParent)
}
