package archive

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
)

// buffers are reused, since making them would be most of the work on a small file.
var buffers = sync.Pool{New: func() any { return bufio.NewReaderSize(nil, sniffBytes) }}

// buffered returns a reader that can peek at sniffBytes, and is valid until the file is closed.
func (f *File) buffered(r io.Reader) *bufio.Reader {
	buffer := buffers.Get().(*bufio.Reader)
	buffer.Reset(r)
	f.closers = append(f.closers, func() {
		buffer.Reset(nil)
		buffers.Put(buffer)
	})
	return buffer
}

type countingReader struct {
	io.Reader
	n *int64
}

func (c countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	*c.n += int64(n)
	return n, err
}

// sticky repeats a reader's error, which a Peek would otherwise swallow, and records it as the file's fault.
type sticky struct {
	io.Reader
	file *File
	// unpacks is set if an error of the reader's own means damage.
	unpacks bool
	err     error
}

func (s *sticky) Read(p []byte) (n int, err error) {
	if s.err != nil {
		return 0, s.err
	}
	n, s.err = s.Reader.Read(p)
	if s.err != nil && !errors.Is(s.err, io.EOF) {
		if s.unpacks {
			s.err = s.file.damage(s.err)
		}
		s.file.fault = s.err
	}
	return n, s.err
}

// damage explains an error in unpacking the file, unless a fault in getting its bytes is the cause.
func (f *File) damage(err error) error {
	switch {
	case f.fault != nil:
		return f.fault
	case errors.Is(err, errBomb):
		return err
	default:
		return damaged(err)
	}
}

func damaged(err error) error {
	//nolint:errorlint // a wrapped io.EOF would pass for the file's end
	return fmt.Errorf("it is damaged or cut short (%v): export or download it again", err)
}

// seekable returns the content as a file on disk, for the formats that are read from their end. Any other stream is
// copied to a temporary file.
func (f *File) seekable() (*os.File, error) {
	if f.disk != nil {
		return f.disk, nil
	}
	tmp, err := os.CreateTemp("", "modpipe-*")
	if err != nil {
		return nil, err
	}
	f.closers = append(f.closers, func() { _, _ = tmp.Close(), os.Remove(tmp.Name()) })
	f.disk, f.spooled = tmp, true
	_, err = io.Copy(tmp, f.content)
	return tmp, err
}
