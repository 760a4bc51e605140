package report

import (
	"fmt"
	"strings"
	"testing"

	"github.com/modpipe/modpipe/internal/stat"
)

func TestNothingInAPageActsOnATerminal(t *testing.T) {
	var p Page
	var out strings.Builder
	p.Line("%s", "a\x1b[2J\u009b\r\n\u202e\xff")
	p.Table([]string{"x\ty", "1"}, []string{"é", "2"})
	_, _ = p.WriteTo(&out)
	if want := "a\\u001b[2J\\u009b\\u000d\\u000a\\u202e\ufffd\nx\\u0009y  1\né         2\n"; out.String() != want {
		t.Errorf("got %q, want %q", out.String(), want)
	}
}

func TestFigures(t *testing.T) {
	got := fmt.Sprintln(Count(0), Count(-123), Count(1234567), Percent(0), Percent(0.000012), Percent(0.5),
		Excerpt("one\ntwo  three", 9), spark([]stat.Bin{{Count: 0}, {Count: 1}, {Count: 1000}}))
	if want := "0 -123 1,234,567 0.0% 0.0012% 50.0% one two … ·▁█\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
