package archive

import (
	"bytes"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"os"
	"path"
	"strings"
)

const (
	// maxHeldBytes is the size up to which a member is held in memory. It is then known to be whole before a row of
	// it is sent, and can be read twice.
	maxHeldBytes = 4 << 20
	// maxNameBytes keeps a member's source short enough for Postgres's indexes, also at the greatest depth.
	maxNameBytes = 300
)

// entry is a file as its container describes it.
type entry struct {
	name                string
	size                int64
	regular, rereadable bool
	open                func() (io.ReadCloser, error)
}

// entries calls each with a container's files in turn, until it fails.
type entries func(each func(entry) error) error

// entryReader explains the errors of an entry's content.
type entryReader struct {
	io.Reader
	container *File
}

func (e entryReader) Read(p []byte) (int, error) {
	n, err := e.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = e.container.damage(err)
	}
	return n, err
}

// unpack opens a file as far as its plain content. For a container it sets entries.
func unpack(in Input, opts Options) (*File, error) {
	f := &File{
		Name: in.name, path: in.Path, input: in, opts: opts, notes: map[string]bool{},
		total: in.size, allowance: in.allowance,
	}
	stream, err := in.open()
	if err != nil && in.depth > 0 {
		return nil, f.wrap(err)
	}
	if err != nil {
		return nil, err
	}
	f.closers = append(f.closers, func() { _ = stream.Close() })
	if disk, ok := stream.(*os.File); ok && in.Rereadable {
		f.disk = disk
	}
	raw := countingReader{Reader: stream, n: &f.done}
	if f.allowance == nil {
		f.allowance = &allowance{size: in.size}
		raw = countingReader{Reader: raw, n: &f.allowance.read}
	}
	f.content = f.buffered(&sticky{Reader: raw, file: f})
	if err := f.findEntries(); err != nil {
		f.Close()
		return nil, f.wrap(err)
	}
	return f, nil
}

func (f *File) findEntries() (err error) {
	if err := f.decompress(); err != nil {
		return err
	}
	switch {
	case f.startsWith(zipMagic), f.startsWith(emptyZipMagic):
		f.entries, err = f.zipEntries()
	case f.isTar():
		f.entries = f.tarEntries
	}
	if f.entries != nil && f.input.depth == maxDepth {
		return errTooDeep
	}
	return err
}

func (f *File) startsWith(magic string) bool {
	head, _ := f.content.Peek(len(magic)) // A read error comes again later.
	return string(head) == magic
}

// member returns an entry as an input, under a name that cleanName made.
func (f *File) member(e entry, name string) Input {
	outer := f.path
	if outer == Stdin {
		outer = f.Name
	}
	in := Input{
		Path: outer + "/" + name, Rereadable: e.rereadable,
		name: f.Name + "/" + name, size: e.size, open: e.open, depth: f.input.depth + 1, allowance: f.allowance,
		peers: f.input.peers,
	}
	if e.size > maxHeldBytes {
		return in
	}
	var held *bytes.Buffer
	in.Rereadable = true
	in.open = func() (io.ReadCloser, error) {
		if held == nil {
			content, err := e.open()
			if err != nil {
				return nil, err
			}
			defer content.Close()
			held = bytes.NewBuffer(make([]byte, 0, e.size+bytes.MinRead))
			if _, err := held.ReadFrom(content); err != nil {
				return nil, err
			}
		}
		return io.NopCloser(bytes.NewReader(held.Bytes())), nil
	}
	return in
}

// cleanName makes an entry's name a relative path of valid text and bounded length.
func cleanName(name string) string {
	name = strings.NewReplacer(`\`, "/", "\x00", "\ufffd").Replace(name)
	name = path.Clean("/" + strings.ToValidUTF8(name, "\ufffd"))[1:]
	if len(name) > maxNameBytes {
		h := fnv.New32a()
		fmt.Fprint(h, name)
		name = fmt.Sprintf("%08x…%s", h.Sum32(), strings.ToValidUTF8(name[len(name)-maxNameBytes:], ""))
	}
	return name
}
