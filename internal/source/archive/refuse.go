package archive

import (
	"errors"
	"regexp"
	"slices"
	"strings"
)

// ErrNoPosts matches the error for a file that is whole, but is not a set of posts, such as a list of users or a
// web page. Among other files it is a side file.
var ErrNoPosts = errors.New("the file holds no posts")

type noPosts struct{ error }

func (noPosts) Is(target error) bool { return target == ErrNoPosts }

// stranger is a kind of text file that would give wrong posts if it were read line by line.
type stranger struct {
	// A file is of the kind if its start matches, or if it has one of the endings.
	start   *regexp.Regexp
	endings string
	what    string
	// side is set if such a file holds no posts. The others hold posts in a form that cannot be read.
	side bool
}

var strangers = []stranger{
	{
		start: regexp.MustCompile(`^version https://(git-lfs|hawser)\.github\.com/spec/`),
		what: "a Git LFS pointer, not the file itself: run git lfs pull, or download the file from the " +
			"repository's page",
	},
	{
		start: regexp.MustCompile(`^(\s*(--|/\*|SET |\\restrict ).*\n)*\s*(-- \w+ (database )?dump|` +
			`(?i:(INSERT|REPLACE) INTO \S+ ?(\(|VALUES)|CREATE TABLE (IF NOT EXISTS )?\S+ ?\(|COPY \S+ .*FROM stdin)|` +
			`DROP TABLE |PRAGMA |BEGIN( TRANSACTION)?;|START TRANSACTION;|CREATE DATABASE )`),
		endings: "sql",
		what:    "an SQL dump: load it into a database, and export the posts' table as CSV",
	},
	{
		start: regexp.MustCompile(`(?is)^\s*(<\?xml[^>]*>\s*|<!--.*?-->\s*)*` +
			`<(!doctype html|html[\s>]|head>|body[\s>])`),
		endings: "html htm xhtml",
		what: "a web page (HTML), perhaps a sign-in or error page in place of a download: " +
			"download the file again, or export the posts as JSON or CSV",
		side: true,
	},
	{
		start: regexp.MustCompile(`^\s*(#!/|<\?php|["']use strict|\(?function ?\w*\(|` +
			`(var|let|const) [\w$]+ ?=|window\.\w)`),
		endings: "js mjs ts py php sh rb css",
		what:    "a script, not data: export the posts as JSON or CSV",
		side:    true,
	},
	{start: regexp.MustCompile(`^\{\\rtf`), what: "an RTF document: save it as plain text, with one post a line"},
	{
		start:   regexp.MustCompile(`^(%YAML |(---\s*\n)?- \w+: .*\n +\w+: )`),
		endings: "yaml yml toml ini",
		what:    "YAML or a settings file: convert it to JSON",
		side:    true,
	},
	{
		start: regexp.MustCompile(`^\s*\[?\s*\{'\w+': `),
		what:  "printed Python values, not JSON: write it with json.dumps",
	},
}

// refuseStranger names a file's kind and the way out. The name counts only if byName is set.
func refuseStranger(head, ending string, byName bool) error {
	head = head[:min(len(head), 16<<10)]
	for _, s := range strangers {
		if s.start.MatchString(head) || byName && slices.Contains(strings.Fields(s.endings), ending) {
			err := errors.New("it is " + s.what + " (--format text would take each line as a post)")
			if s.side {
				return noPosts{err}
			}
			return err
		}
	}
	return nil
}

// dataLine matches a line that is made of fields, markup or code.
var dataLine = regexp.MustCompile(`\t.*\t|^\s*[{}\[\]][,;]?\s*$|^\s*\[?\{\s*["'].*[}\]],?\s*$|[{};]\s*$|</\w+>|` +
	`^\s*"?[\w.-]+"?( ?= ?\S|": )|^[\w+/=]{60,}\s*$|\S\|\S.*\S\|\S|^\d+(\t|[,;]\S.*[,;]\S)`)

// isProse reports whether few of a text's first lines look like data.
func isProse(head string) bool {
	lines, data := 0, 0
	for line := range strings.Lines(head[:min(len(head), 32<<10)]) {
		if line = strings.TrimRight(line, "\r\n"); strings.TrimSpace(line) != "" {
			lines++
			if dataLine.MatchString(line) {
				data++
			}
		}
	}
	return 2*data <= lines
}
