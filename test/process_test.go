package test

import (
	"bytes"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// patience bounds every wait. It is no measure of speed.
const patience = 3 * time.Minute

type buffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// process is a running program. It is killed when its test ends.
type process struct {
	t              testing.TB
	cmd            *exec.Cmd
	stdout, stderr buffer
	exited         chan struct{}
}

func launch(t testing.TB, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{t: t, cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout = &p.stdout
	cmd.Stderr = &p.stderr
	check(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // Wait returns the exit code.
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.kill()
		log := p.stderr.String()
		if strings.Contains(log, "DATA RACE") || strings.Contains(log, "\ngoroutine ") {
			t.Errorf("%v crashed or raced:\n%.6000s", cmd.Args[1:], log)
		} else if t.Failed() {
			t.Logf("%.200s logged:\n%s", strings.Join(cmd.Args[1:], " "), log[max(len(log)-2500, 0):])
		}
	})
	return p
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // It may have ended.
	<-p.exited
}

func (p *process) wait() (code int) {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(patience):
		p.t.Fatalf("%v does not end", p.cmd.Args[1:])
	}
	return p.cmd.ProcessState.ExitCode()
}

// succeeds waits for exit code 0 and returns stdout.
func (p *process) succeeds() string {
	p.t.Helper()
	if code := p.wait(); code != 0 {
		p.t.Fatalf("%v ended with %d", p.cmd.Args[1:], code)
	}
	return p.stdout.String()
}

// fails waits for the exit code, and for a message with all the phrases.
func (p *process) fails(code int, phrases ...string) {
	p.t.Helper()
	if got := p.wait(); got != code {
		p.t.Errorf("%v ended with %d, want %d", p.cmd.Args[1:], got, code)
	}
	contains(p.t, p.stderr.String(), phrases...)
}

func (p *process) signal(s os.Signal) {
	p.t.Helper()
	check(p.t, p.cmd.Process.Signal(s))
}

func (p *process) stop() {
	p.t.Helper()
	p.signal(syscall.SIGTERM)
	p.succeeds()
}

// await waits for a pattern in the output, and returns its last group.
func (p *process) await(pattern string) string {
	p.t.Helper()
	var match []string
	eventually(p.t, "output matching "+pattern, func() bool {
		ended := !p.running()
		match = regexp.MustCompile(pattern).FindStringSubmatch(p.stderr.String() + p.stdout.String())
		if match == nil && ended {
			p.t.Fatalf("%v ended without %q", p.cmd.Args[1:], pattern)
		}
		return match != nil
	})
	return match[len(match)-1]
}

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// url waits for the address that --listen opened.
func (p *process) url() string {
	p.t.Helper()
	return p.await(`serving.* url="?(http://[0-9.:]+)`)
}
