package localdb

import (
	"os"
	"os/exec"
	"syscall"
)

// adapt passes dir as an open file when the server has an account of its own. That account then needs no
// right to the folders above, which stay closed to everyone but root.
func adapt(cmd *exec.Cmd, dir string, endWithParent bool) (path string, done func(), err error) {
	if endWithParent {
		cmd.SysProcAttr.Pdeathsig = syscall.SIGQUIT
	}
	if cmd.SysProcAttr.Credential == nil {
		return dir, func() {}, nil
	}
	folder, err := os.Open(dir)
	if err != nil {
		return "", nil, err
	}
	cmd.ExtraFiles = []*os.File{folder}
	return "/proc/self/fd/3", func() { _ = folder.Close() }, nil
}
