package archive

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
)

// binaryFormats are known by their first bytes, and are read from a file in which they can seek.
var binaryFormats = []struct {
	name, magic string
	open        func(*File, *os.File) (rows, error)
}{
	{name: "parquet", magic: "PAR1\x15", open: (*File).parquetRows},
	{name: "xlsx", magic: zipMagic, open: func(f *File, in *os.File) (rows, error) {
		return f.xlsxRows(in.Name())
	}},
}

// refusedFormats gives the name and the way out for each of these first bytes.
var refusedFormats = map[string]string{
	"\xd0\xcf\x11\xe0":    "an old or password-protected Excel file: save it as xlsx or CSV",
	"7z\xbc\xaf":          "a 7-Zip archive: unpack it first",
	"Rar!\x1a\x07":        "a RAR archive: unpack it first",
	"SQLite format 3\x00": `an SQLite database: export it with sqlite3 -header -csv FILE "select * from posts"`,
	"PGDMP":               "an SQL dump: load it with pg_restore, and export the posts' table as CSV",
	"%PDF-":               "a PDF: export the posts as CSV or JSON",
	"Obj\x01":             "an Avro file: convert it to JSON Lines or Parquet",
}

// detect goes by content first. The name only settles what the content leaves open.
func (f *File) detect() (rows, error) {
	if f.entries != nil {
		return nil, errors.New("it is a zip or tar file, which only backfill looks into: unpack it first")
	}
	for magic, remedy := range refusedFormats {
		if f.startsWith(magic) {
			return nil, errors.New("it is " + remedy)
		}
	}
	for _, format := range binaryFormats {
		known := f.startsWith(format.magic) || f.workbook && format.name == "xlsx"
		if !known && f.opts.Format != format.name {
			continue
		}
		f.Format = format.name
		disk, err := f.seekable()
		if err != nil {
			return nil, err
		}
		return format.open(f, disk)
	}
	if kind := f.mediaKind(); kind != "" {
		return nil, noPosts{fmt.Errorf("it is a media file (%s), which holds no posts", kind)}
	}
	return f.detectText(f.content)
}

// mediaKind returns the type of a picture, sound or film that has no ending to tell by, or "".
func (f *File) mediaKind() string {
	head, _ := f.content.Peek(512) // A read error comes again later.
	if extension(f.Name) != "" || f.opts.Encoding != "" || bytes.IndexByte(head, 0) < 0 {
		return ""
	}
	kind := http.DetectContentType(head)
	if family, _, _ := strings.Cut(kind, "/"); family == "image" || family == "audio" || family == "video" {
		return kind
	}
	return ""
}
