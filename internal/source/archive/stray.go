package archive

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/modpipe/modpipe/internal/source/record"
)

// This file tells a stray document or list from a file of posts. Losing posts is worse than scoring a document, so a
// file is left out only if it looks like one, and lies beside files that do not.

var errStray = noPosts{errors.New("it looks like a document or a list of names, beside files with posts; " +
	"name it by itself, unpacked, to read it anyway")}

// wrappedLine matches a long line that stops in mid-sentence, and the start of the line that goes on with it.
var wrappedLine = regexp.MustCompile(`^.{55,}[\p{L}\d,;]\n\p{Ll}`)

// looksStray reports whether f is a JSON list of single words, such as tags, or prose that was wrapped to a width.
func (f *File) looksStray() bool {
	var texts []string
	for _, row := range f.Sample {
		text, _ := row.Fields.Get("text")
		texts = append(texts, strings.TrimSpace(text.Str))
	}
	isRecord := func(row Row) bool { return !strings.HasPrefix(strings.TrimSpace(string(row.Raw)), `"`) }
	isPhrase := func(text string) bool { return len(text) > 40 || strings.Contains(text, " ") }
	switch {
	case f.opts.Format == "text", f.opts.Array != "" && f.Format != "text", f.records != "":
		return false // The user has said where the posts are.
	case f.Format == "text":
		return isWrapped(texts)
	default:
		return strings.HasPrefix(f.Format, "json") &&
			!slices.ContainsFunc(f.Sample, isRecord) && !slices.ContainsFunc(texts, isPhrase)
	}
}

func isWrapped(lines []string) bool {
	const widest = 100
	wrapped := 0
	for i, line := range lines {
		if utf8.RuneCountInString(line) > widest {
			return false
		}
		if i > 0 && wrappedLine.MatchString(lines[i-1]+"\n"+line) {
			wrapped++
		}
	}
	return wrapped >= 2 && 3*wrapped >= len(lines)
}

// peers are the files of a folder or container that the user named, at any depth.
type peers struct {
	inputs []Input

	mu sync.Mutex
	// havePosts is set once a file that does not look stray has been seen.
	surveyed, havePosts bool
	// admitted names a file that looks stray and was read, since no other was known.
	admitted string
}

// admit returns errStray if f looks stray and another file does not.
func (p *peers) admit(f *File, fields record.Fields) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !f.looksStray() {
		p.havePosts = true
		if p.admitted != "" && !p.inputs[0].Rereadable {
			return f.wrap(fmt.Errorf("%s came before it and was taken for posts, but seems to be a side file. A pipe "+
				"cannot be read ahead: save it to a file, and erase the posts of that source", p.admitted))
		}
		return nil
	}
	if !p.surveyed {
		p.survey(f.opts, fields)
	}
	if p.havePosts {
		return f.wrap(errStray)
	}
	p.admitted = f.Name
	return nil
}

// survey opens the files until one has posts. The real reading reports any error.
func (p *peers) survey(opts Options, fields record.Fields) {
	p.surveyed = true
	r := &Reader{fields: fields, side: func(SideFile) {}}
	for _, in := range p.inputs {
		if !in.Rereadable || p.havePosts {
			continue
		}
		in.peers = nil
		if f, err := unpack(in, opts.Quiet()); err == nil {
			_ = r.walk(f, func(posts *Posts) bool {
				p.havePosts = !posts.looksStray()
				return !p.havePosts
			})
		}
	}
}
