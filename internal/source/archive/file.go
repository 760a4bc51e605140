// Package archive reads files as people export them, and streams their rows.
//
// Open detects the compression, encoding and format of a File, which yields Rows. Posts turns those rows into
// messages. Each format has a source file of its own. Expand lists the Inputs in a folder or below an S3 prefix, and
// a Reader reads the posts of one Input, which may be a zip or tar file of many.
package archive

import (
	"bufio"
	"cmp"
	"context"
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
	"github.com/modpipe/modpipe/internal/source/s3"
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

	// Unread, if set, is told each list or sheet that seems to hold posts too, but is not read.
	Unread func(Unread) `json:"-"`

	// text holds the names that the posts' text may have.
	text []string
	// scan, if set, is given the decoded text, and the file then has no rows.
	scan func(*bufio.Reader)

	// S3 is needed for paths that start with s3://.
	S3 *s3.Client `json:"-"`
}

// Quiet returns the options for another look at a file, of which nothing is reported.
func (o Options) Quiet() Options {
	o.Notify, o.Unread = nil, nil
	return o
}

// Unread is a part of a file that seems to hold posts, beside the part that is read.
type Unread struct {
	Path string `json:"path"`
	// Flag with the value Name reads that part.
	Flag string `json:"flag"`
	Name string `json:"name"`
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

	// list numbers, from 1, the list or element in which Options.Records found the row.
	list int64
}

// File is an open archive.
type File struct {
	Info
	// Name is the file's name without its folder. For a container's member it is the path from the container's name on.
	Name string
	// Sample holds the first rows. Next returns them too.
	Sample []Row
	// Reading is set if the file is read otherwise than format 1 read it, so that the checkpoints of that reading
	// do not count.
	Reading string

	path string
	opts Options

	input     Input
	allowance *allowance
	// content is the file without its compression, and disk the same as a file that can seek, or nil.
	content *bufio.Reader
	disk    *os.File
	// spooled is set if disk is a temporary copy.
	spooled bool
	// fault is an error in reading content. It goes before whatever is made of the bytes up to there.
	fault error
	// entries is set for a container, and workbook for a zip file that is none.
	entries  entries
	workbook bool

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
	// wrapped is set once the rows have been found in one of the lists of a JSON object.
	wrapped bool

	next    func() (Row, bool)
	sampled int
	err     error
}

// rows pushes a format's rows until yield returns false.
type rows func(yield func(Row) bool) error

// Open detects the file's format and reads its first rows.
func Open(path string, opts Options) (*File, error) {
	in, err := locate(context.Background(), path, opts)
	if err != nil {
		return nil, err
	}
	return in.openFile(opts)
}

func (in Input) openFile(opts Options) (*File, error) {
	f, err := unpack(in, opts)
	if err != nil {
		return nil, err
	}
	if err := f.start(); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// start reads the first rows of an unpacked file.
func (f *File) start() error {
	read, err := f.detect()
	if err != nil {
		return f.wrap(cmp.Or(f.fault, err))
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
		return f.wrap(cmp.Or(f.fault, f.err, ErrEmpty))
	}
	return nil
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
	if err := cmp.Or(f.fault, f.err); err != nil {
		return Row{}, f.wrap(err)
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

// Path returns the path of the file's Input.
func (f *File) Path() string { return f.path }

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

func (f *File) leaveUnread(flag, name string) {
	if f.opts.Unread != nil {
		f.opts.Unread(Unread{Path: f.path, Flag: flag, Name: name})
	}
}

// namesText reports whether a column of that name may hold the posts' text.
func (f *File) namesText(name string) bool {
	return record.SameName(name, "text") || startsOneOf(name, f.opts.text)
}

// Name returns a path's last element as valid text. It is the default source of the file's posts.
func Name(path string) string {
	if path == Stdin {
		return "stdin"
	}
	return strings.ToValidUTF8(filepath.Base(path), "\ufffd")
}
