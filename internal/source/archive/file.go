// Package archive reads files as people export them, and streams their rows.
//
// Open detects the compression, encoding and format of a File, which yields Rows. OpenPosts returns Posts, which
// turns those rows into messages. Each format has a source file of its own, and Expand lists the archives in a
// folder.
package archive

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

// Stdin is the path of standard input.
const Stdin = "-"

const (
	sniffBytes = 256 << 10
	sampleRows = 100
	// maxRowBytes leaves room for an image of 20 MB as a data URI.
	maxRowBytes = 32 << 20
)

// ErrEmpty is wrapped by Open for a file without rows.
var ErrEmpty = errors.New("has no rows: check that the export finished")

// Formats are the values of Options.Format.
var Formats = []string{"csv", "tsv", "jsonl", "json", "parquet", "xlsx", "xml", "mbox", "text", escapedFormat}

// Options override what is otherwise detected.
type Options struct {
	Format, Encoding, Delimiter string
	// Sheet picks a workbook's sheet, and Array the dotted path of the rows in a JSON wrapper.
	Sheet, Array string
	// Columns names the columns of a table that has no header.
	Columns []string
	// Records is the end of the path of JSON lists, or of XML elements, that hold the rows.
	Records string `json:",omitempty"`
	// Wanted holds names that mark a row as the header, or an object as a row.
	Wanted []string `json:"-"`
	// Notify, if set, is told each decision that the user should know of.
	Notify func(string) `json:"-"`

	// scan, if set, is given the decoded text, and the file then has no rows.
	scan func(*bufio.Reader)
}

// Info is what was detected about a file.
type Info struct {
	Format      string `json:"format"`
	Compression string `json:"compression,omitempty"`
	Encoding    string `json:"encoding,omitempty"`
	Delimiter   string `json:"delimiter,omitempty"`
}

// Row is one row of a file, or a Problem with the bytes that should have been one.
type Row struct {
	Fields record.Row
	Raw    []byte
	// Line is where the row starts, from 1. In Parquet and xlsx it is the row's number.
	Line    int64
	Problem *pipeline.Problem
}

// File is an open archive.
type File struct {
	Info
	// Name is the file's name without its folder.
	Name string
	// Sample holds the first rows. Next returns them too.
	Sample []Row
	// Reading is set if the file is read otherwise than format 1 read it, so that the checkpoints of that reading
	// do not count.
	Reading string

	path string
	opts Options
	// done of total is how much has been taken from the file.
	// Of the decoded bytes that came of it, used have been returned as rows.
	done, total, decoded, used int64
	closers                    []func()
	notes                      map[string]bool
	// from1904 is set for a workbook that counts its days from 1904.
	from1904 bool
	// records is Options.Records, or else that of the export which the file's start shows.
	records string
	export  *export

	next    func() (Row, bool)
	sampled int
	err     error
}

// rows pushes a format's rows until yield returns false.
type rows func(yield func(Row) bool) error

// Open detects the file's format and reads its first rows.
func Open(path string, opts Options) (_ *File, err error) {
	f := &File{Name: Name(path), path: path, opts: opts, notes: map[string]bool{}}
	defer func() {
		if err != nil {
			f.Close()
		}
	}()
	in := os.Stdin
	if path != Stdin {
		if in, err = os.Open(path); err != nil {
			return nil, fmt.Errorf("%w: check the path", err)
		}
		f.closers = append(f.closers, func() { _ = in.Close() })
	}
	read, err := f.detect(in)
	if err != nil {
		return nil, f.wrap(err)
	}
	next, stop := iter.Pull(func(yield func(Row) bool) { f.err = read(yield) })
	f.next = next
	f.closers = append(f.closers, stop)
	for size := 0; len(f.Sample) < sampleRows && size < 8<<20; {
		row, ok := next()
		if !ok {
			break
		}
		f.Sample = append(f.Sample, row)
		size += len(row.Raw)
	}
	if len(f.Sample) == 0 {
		return nil, f.wrap(cmp.Or(f.err, ErrEmpty))
	}
	return f, nil
}

// Next returns the next row, or io.EOF. Any other error means that the rest of the file cannot be read.
func (f *File) Next() (row Row, err error) {
	defer func() { f.used += int64(len(row.Raw)) + 1 }()
	if f.sampled < len(f.Sample) {
		f.sampled++
		return f.Sample[f.sampled-1], nil
	}
	if row, ok := f.next(); ok {
		return row, nil
	}
	if f.err != nil {
		return Row{}, f.wrap(f.err)
	}
	return Row{}, io.EOF
}

// Progress returns the part of the file that has been read, or 0 if its size is unknown.
func (f *File) Progress() float64 {
	if f.total == 0 {
		return 0
	}
	part := min(float64(f.done)/float64(f.total), 1)
	if f.decoded > 0 {
		part *= min(float64(f.used)/float64(f.decoded), 1)
	}
	return part
}

// Close frees the file.
func (f *File) Close() {
	for _, closer := range slices.Backward(f.closers) {
		closer()
	}
	f.closers = nil
}

// Position names a row for people.
func (f *File) Position(row Row) string {
	if f.Format == "parquet" || f.Format == "xlsx" {
		return f.Name + " row " + strconv.FormatInt(row.Line, 10)
	}
	return f.Name + " line " + strconv.FormatInt(row.Line, 10)
}

func (f *File) wrap(err error) error {
	if errors.Is(err, ErrEmpty) {
		return fmt.Errorf("%s %w", f.Name, err)
	}
	return fmt.Errorf("%s: %w", f.Name, err)
}

// note tells the user something, once for each format string.
func (f *File) note(format string, args ...any) {
	if f.opts.Notify != nil && !f.notes[format] {
		f.notes[format] = true
		f.opts.Notify(f.Name + ": " + fmt.Sprintf(format, args...))
	}
}

// Name returns a path's last element as valid text. It is the default source of the file's posts.
func Name(path string) string {
	if path == Stdin {
		return "stdin"
	}
	return strings.ToValidUTF8(filepath.Base(path), "\ufffd")
}
