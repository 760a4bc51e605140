package archive

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

type countingReader struct {
	io.Reader
	n *int64
}

func (c countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	*c.n += int64(n)
	return n, err
}

// binaryFormats are known by their first bytes, and are read from a file in which they can seek.
var binaryFormats = []struct {
	name, magic string
	open        func(*File, *os.File) (rows, error)
}{
	{name: "parquet", magic: "PAR1\x15", open: (*File).parquetRows},
	{name: "xlsx", magic: "PK\x03\x04", open: func(f *File, in *os.File) (rows, error) {
		return f.xlsxRows(in.Name())
	}},
}

// detect goes by content first. The name only settles what the content leaves open.
func (f *File) detect(in *os.File) (rows, error) {
	stat, err := in.Stat()
	if err != nil {
		return nil, err
	}
	if stat.IsDir() {
		return nil, errors.New("it is a folder: name a file in it")
	}
	if stat.Mode().IsRegular() {
		f.total = stat.Size()
	}
	r, err := f.decompress(bufio.NewReaderSize(countingReader{in, &f.done}, 64<<10))
	if err != nil {
		return nil, err
	}
	magic, _ := r.Peek(16) // A read error comes again below.
	for prefix, remedy := range map[string]string{
		"\xd0\xcf\x11\xe0":    "an old or password-protected Excel file: save it as xlsx or CSV",
		"\xfd7zXZ":            "compressed with xz: unpack it, or pipe it in with xz -dc FILE | modpipe backfill -",
		"7z\xbc\xaf":          "a 7-Zip archive: unpack it first",
		"SQLite format 3\x00": `an SQLite database: export it with sqlite3 -header -csv FILE "select * from posts"`,
		"PGDMP":               "an SQL dump: load it with pg_restore, and export the posts' table as CSV",
		"%PDF-":               "a PDF: export the posts as CSV or JSON",
		"Obj\x01":             "an Avro file: convert it to JSON Lines or Parquet",
	} {
		if bytes.HasPrefix(magic, []byte(prefix)) {
			return nil, errors.New("it is " + remedy)
		}
	}
	for _, format := range binaryFormats {
		if !bytes.HasPrefix(magic, []byte(format.magic)) && f.opts.Format != format.name {
			continue
		}
		f.Format = format.name
		if f.Compression != "" || !stat.Mode().IsRegular() || f.path == Stdin {
			if in, err = f.spool(r); err != nil {
				return nil, err
			}
		}
		return format.open(f, in)
	}
	return f.detectText(r)
}

func (f *File) decompress(r *bufio.Reader) (*bufio.Reader, error) {
	magic, _ := r.Peek(10) // A read error comes again later.
	var plain io.Reader
	switch {
	case bytes.HasPrefix(magic, []byte("\x1f\x8b")):
		z, err := gzip.NewReader(r)
		if err != nil {
			return nil, damaged(err)
		}
		f.Compression = "gzip"
		plain = z
	// The second form is a skippable frame, with which pzstd starts.
	case bytes.HasPrefix(magic, []byte("\x28\xb5\x2f\xfd")),
		len(magic) >= 4 && magic[0]>>4 == 5 && string(magic[1:4]) == "\x2a\x4d\x18":
		z, err := zstd.NewReader(r, zstd.WithDecoderMaxWindow(2<<30), zstd.WithDecoderLowmem(true),
			zstd.WithDecoderConcurrency(1))
		if err != nil {
			return nil, damaged(err)
		}
		f.Compression = "zstd"
		plain = z
		f.closers = append(f.closers, z.Close)
	case bytes.HasPrefix(magic, []byte("BZh")) && bytes.HasSuffix(magic, []byte("1AY&SY")):
		f.Compression = "bzip2"
		plain = bzip2.NewReader(r)
	default:
		return r, nil
	}
	return bufio.NewReaderSize(&sticky{Reader: plain}, 64<<10), nil
}

// sticky repeats a reader's error, which a Peek would otherwise swallow.
type sticky struct {
	io.Reader
	err error
}

func (s *sticky) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.Reader.Read(p)
		if s.err != nil && !errors.Is(s.err, io.EOF) {
			s.err = damaged(s.err)
		}
	}
	return n, s.err
}

func damaged(err error) error {
	//nolint:errorlint // a wrapped io.EOF would pass for the file's end
	return fmt.Errorf("it is damaged or cut short (%v): export or download it again", err)
}

// spool copies a stream to a temporary file, for the formats that are read from their end.
func (f *File) spool(r io.Reader) (*os.File, error) {
	tmp, err := os.CreateTemp("", "modpipe-*")
	if err != nil {
		return nil, err
	}
	f.closers = append(f.closers, func() { _, _ = tmp.Close(), os.Remove(tmp.Name()) })
	_, err = io.Copy(tmp, r)
	return tmp, err
}

// extension returns the name's ending, without that of a compression.
func extension(name string) string {
	name = strings.ToLower(name)
	for _, suffix := range []string{".gz", ".gzip", ".zst", ".zstd", ".bz2"} {
		name = strings.TrimSuffix(name, suffix)
	}
	return strings.TrimPrefix(filepath.Ext(name), ".")
}
