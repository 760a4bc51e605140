package archive

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"path"
	"strings"

	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

// maxFailures is how many of a container's unreadable files are named.
const maxFailures = 10

var errClosed = errors.New("the reader is closed")

// Reader reads the posts of an input as one sequence: those of a file, or of all files in a container.
type Reader struct {
	// Name is the input's name without its folder.
	Name string
	// Container is set for a zip or tar file.
	Container bool
	// File is the one that the latest post came from, and at first the one that the next will come from.
	File *Posts

	top    *File
	fields record.Fields
	side   func(SideFile)
	seq    int64
	next   func() (*Posts, bool)
	stop   func()
	// failures holds the first errors of the failed files that could not be read, and err what ended the container.
	failures []error
	failed   int
	err      error
}

// NewReader opens the input as far as its first posts. side is told each file of a container that is left out.
func NewReader(in Input, opts Options, fields record.Fields, side func(SideFile)) (*Reader, error) {
	top, err := unpack(in, withWanted(opts, fields))
	if err != nil {
		return nil, err
	}
	if top.entries != nil && in.peers == nil {
		top.input.peers = &peers{inputs: []Input{in}}
	}
	r := &Reader{Name: top.Name, Container: top.entries != nil, top: top, fields: fields, side: side}
	r.next, r.stop = iter.Pull(func(yield func(*Posts) bool) { r.err = r.walk(top, yield) })
	if err := r.nextFile(); err != nil {
		r.Close()
		if errors.Is(err, io.EOF) {
			err = top.wrap(noPosts{errors.New("none of the files in it holds posts")})
		}
		return nil, err
	}
	return r, nil
}

// walk yields the posts of f, or of each file in it, and closes it.
func (r *Reader) walk(f *File, yield func(*Posts) bool) error {
	defer f.Close()
	if f.entries != nil {
		return r.walkContainer(f, yield)
	}
	posts, err := f.posts(r.fields)
	if err == nil && f.input.peers != nil {
		err = f.input.peers.admit(f, r.fields)
	}
	if err != nil {
		return err
	}
	if !yield(posts) {
		return errClosed
	}
	if f.input.depth == 0 {
		return nil
	}
	// A format may end before the checksum of its bytes has been seen.
	if _, err := io.Copy(io.Discard, f.content); err != nil {
		return f.wrap(err)
	}
	return nil
}

func (r *Reader) walkContainer(container *File, yield func(*Posts) bool) error {
	taken := names{}
	var stopped error
	err := container.entries(func(e entry) error {
		name := cleanName(e.name)
		in := container.member(e, taken.unique(name))
		reason := sideByName(name)
		if reason == "" && !e.regular {
			reason = reasonLink
		} else if reason == reasonEnding {
			reason = reasonMember
		}
		if reason != "" {
			r.side(SideFile{Path: in.Path, Reason: reason})
			return nil
		}
		f, err := unpack(in, container.opts)
		if err == nil {
			err = r.walk(f, yield)
		}
		if side, ok := in.AsSideFile(err); ok {
			r.side(side)
		} else if errors.Is(err, errClosed) || errors.Is(err, errBomb) {
			stopped = err
		} else if err != nil {
			r.fail(err)
		}
		return stopped
	})
	if err != nil && stopped == nil {
		return container.wrap(err)
	}
	return err
}

// names counts the uses of each name in a container, which may hold one twice.
type names map[string]int

// unique numbers a name that is taken, and keeps its ending.
func (n names) unique(name string) string {
	if n[name]++; n[name] == 1 {
		return name
	}
	folder, file := path.Split(name)
	stem, _, _ := strings.Cut(file, ".")
	return n.unique(fmt.Sprintf("%s%s (%d)%s", folder, stem, n[name], file[len(stem):]))
}

func (r *Reader) fail(err error) {
	if r.failed++; r.failed <= maxFailures {
		r.failures = append(r.failures, err)
	}
}

// nextFile returns io.EOF after the last file, if all could be read.
func (r *Reader) nextFile() error {
	if posts, ok := r.next(); ok {
		r.File = posts
		return nil
	}
	return cmp.Or(r.withFailures(r.err), io.EOF)
}

func (r *Reader) withFailures(err error) error {
	if r.failed == 0 {
		return err
	}
	var more error
	if r.failed > maxFailures {
		more = fmt.Errorf("%s: %d more of its files cannot be read", r.Name, r.failed-maxFailures)
	}
	return errors.Join(errors.Join(r.failures...), more, err)
}

// Next returns the next post, or io.EOF. It goes on past a file that cannot be opened, and returns its error last.
// Version.Seq is the row's number in the input; the rest of Version, and Source, are the caller's to set.
func (r *Reader) Next() (m *pipeline.Message, err error) {
	err = r.advance(func() (err error) {
		m, err = r.File.Next()
		return err
	})
	if err != nil {
		return nil, err
	}
	m.Version.Seq = r.seq
	return m, nil
}

// Skip passes over the first n rows, which an earlier reading returned while it was Steady.
func (r *Reader) Skip(n int64) error {
	for r.seq < n {
		if err := r.advance(func() error { return r.File.Skip(r.File.seq + 1) }); err != nil {
			return err
		}
		if !r.Steady() {
			return r.withFailures(nil)
		}
	}
	return nil
}

// advance takes one row with read, from the next file if this one has ended.
func (r *Reader) advance(read func() error) error {
	err := read()
	for errors.Is(err, io.EOF) {
		if err := r.nextFile(); err != nil {
			return err
		}
		err = read()
	}
	if err != nil {
		return r.withFailures(err)
	}
	r.seq++
	return nil
}

// Steady reports whether another reading is sure to give the rows so far the same numbers. That ends with a file
// that cannot be read, since next time it may be.
func (r *Reader) Steady() bool { return r.failed == 0 }

// MayLeaveUnread reports whether reading on can still call Options.Unread.
func (r *Reader) MayLeaveUnread() bool { return r.Container || r.File.wrapped }

// Member returns File's path within the container, with a leading slash, or "" without a container.
func (r *Reader) Member() string { return strings.TrimPrefix(r.File.Name, r.Name) }

// Progress returns the part of the input that has been read, or 0 if its size is unknown.
func (r *Reader) Progress() float64 { return r.top.Progress() }

// Close frees the input.
func (r *Reader) Close() { r.stop() }
