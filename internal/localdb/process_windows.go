package localdb

import (
	"os/exec"
	"syscall"
)

func handOver(...string) error { return nil }

// isolate keeps the console's Ctrl-C from cmd, so that results can still be saved.
func isolate(cmd *exec.Cmd, dir string, _ bool) (path string, done func(), err error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
	return dir, func() {}, nil
}
