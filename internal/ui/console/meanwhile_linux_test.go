package console

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/modpipe/modpipe/internal/ui/report"
)

// terminalStderr makes stderr a terminal until the test ends, and returns what that shows.
func terminalStderr(t *testing.T) *bufio.Reader {
	t.Helper()
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	must(err)
	must(unix.IoctlSetPointerInt(int(screen.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(int(screen.Fd()), unix.TIOCGPTN)
	must(err)
	terminal, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	must(err)
	original := os.Stderr
	os.Stderr = terminal
	t.Cleanup(func() {
		os.Stderr = original
		must(terminal.Close())
		must(screen.Close())
	})
	return bufio.NewReader(screen)
}

func TestATerminalSeesAnEstimateOnlyWhileTheAnswerIsSlow(t *testing.T) {
	screen := terminalStderr(t)
	estimate := func(text string) func(context.Context, *report.Page) error {
		return func(_ context.Context, page *report.Page) error {
			page.Line("%s", text)
			return nil
		}
	}
	var c Console
	c.Meanwhile(t.Context(), estimate("quick"))()
	stop := c.Meanwhile(t.Context(), estimate("about 12 posts"))
	defer stop()
	shown, err := screen.ReadString('\x1b') // The progress line ends by clearing the rest of its line.
	if err != nil || strings.Contains(shown, "quick") ||
		!strings.Contains(shown, "about 12 posts") || !strings.Contains(shown, "Counting every post") {
		t.Errorf("the terminal shows %q (%v)", shown, err)
	}
}
