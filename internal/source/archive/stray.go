package archive

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/modpipe/modpipe/internal/source/record"
)

// This file tells a stray text or list from a file of posts. Neither has fields, so the files beside it decide.

// likeness is how much a file looks like posts.
type likeness int

const (
	// listOfWords is a JSON list of strings without a space, such as tags.
	listOfWords likeness = iota + 1
	// bareTexts is plain text, or another JSON list of strings.
	bareTexts
	withFields
)

var errStray = noPosts{errors.New("it holds only lines or strings, beside files that look more like posts; " +
	"name it by itself, unpacked, to read it anyway")}

func (f *File) likeness() likeness {
	isRecord := func(row Row) bool { return !strings.HasPrefix(strings.TrimSpace(string(row.Raw)), `"`) }
	isPhrase := func(row Row) bool {
		text, _ := row.Fields.Get("text")
		return len(text.Str) > 40 || strings.Contains(text.Str, " ")
	}
	switch {
	case f.opts.Format == "text", f.opts.Array != "" && f.Format != "text", f.records != "":
		return withFields // The user has said where the posts are.
	case f.Format == "text":
		return bareTexts
	case !strings.HasPrefix(f.Format, "json"), slices.ContainsFunc(f.Sample, isRecord):
		return withFields
	case slices.ContainsFunc(f.Sample, isPhrase):
		return bareTexts
	default:
		return listOfWords
	}
}

// peers are the files of a folder or container that the user named, at any depth.
type peers struct {
	inputs []Input

	mu       sync.Mutex
	surveyed bool
	best     likeness
	// first is the first file that was admitted, with its likeness.
	first         string
	firstLikeness likeness
}

// admit returns errStray if another file looks more like posts than f.
func (p *peers) admit(f *File, fields record.Fields) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	own := f.likeness()
	p.best = max(p.best, own)
	if p.best < withFields && !p.surveyed {
		p.survey(f.opts, fields)
	}
	switch {
	case own < p.best:
		return f.wrap(errStray)
	case p.first == "":
		p.first, p.firstLikeness = f.Name, own
	case own > p.firstLikeness && !p.inputs[0].Rereadable:
		return f.wrap(fmt.Errorf("%s came before it and was taken for posts, but seems to be a side file. A pipe "+
			"cannot be read ahead: save it to a file, and erase the posts of that source", p.first))
	}
	return nil
}

// survey opens the files until one has fields. The real reading reports any error.
func (p *peers) survey(opts Options, fields record.Fields) {
	p.surveyed = true
	r := &Reader{fields: fields, side: func(SideFile) {}}
	for _, in := range p.inputs {
		if !in.Rereadable || p.best == withFields {
			continue
		}
		in.peers = nil
		if f, err := unpack(in, opts.Quiet()); err == nil {
			_ = r.walk(f, func(posts *Posts) bool {
				p.best = max(p.best, posts.likeness())
				return p.best < withFields
			})
		}
	}
}
