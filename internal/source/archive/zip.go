package archive

import (
	"archive/zip"
	"cmp"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/klauspost/compress/zstd"
)

const (
	zipMagic      = "PK\x03\x04"
	emptyZipMagic = "PK\x05\x06"
	zipEncrypted  = 1 // a bit of an entry's flags
	zipBzip2      = 12
)

// zipEntries checks a zip file's directory against the limits. It returns nil for a workbook.
func (f *File) zipEntries() (entries, error) {
	disk, err := f.seekable()
	if err != nil {
		return nil, err
	}
	stat, err := disk.Stat()
	if err != nil {
		return nil, err
	}
	z, err := zip.NewReader(disk, stat.Size())
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) { // No entry is ever written to its path.
		return nil, damaged(err)
	}
	if err := f.checkZip(z.File); err != nil {
		return nil, err
	}
	if f.workbook = slices.ContainsFunc(z.File, marksWorkbook); f.workbook {
		return nil, nil
	}
	if f.spooled {
		_ = os.Remove(disk.Name()) // It stays readable, and not even a kill leaves it behind. Close tries again.
	}
	z.RegisterDecompressor(zstd.ZipMethodWinZip, zstd.ZipDecompressor())
	z.RegisterDecompressor(zipBzip2, func(r io.Reader) io.ReadCloser { return io.NopCloser(bzip2.NewReader(r)) })
	files := slices.Clone(z.File)
	slices.SortStableFunc(files, func(a, b *zip.File) int { return cmp.Compare(a.Name, b.Name) })

	return func(each func(entry) error) error {
		f.total = 0
		for _, file := range files {
			f.total += int64(file.UncompressedSize64)
		}
		var passed int64
		for _, file := range files {
			f.done = passed
			passed += int64(file.UncompressedSize64)
			if file.Mode().IsDir() || strings.HasSuffix(file.Name, `\`) {
				continue
			}
			counter := &f.done
			open := func() (io.ReadCloser, error) {
				defer func() { counter = new(int64) }() // A second reading is no progress.
				return f.openZipEntry(file, counter)
			}
			err := each(entry{
				name: file.Name, size: int64(file.UncompressedSize64), regular: file.Mode().IsRegular(),
				rereadable: true, open: open,
			})
			if err != nil {
				return err
			}
		}
		return nil
	}, nil
}

func marksWorkbook(file *zip.File) bool {
	name := strings.ToLower(strings.ReplaceAll(file.Name, `\`, "/"))
	return name == "[content_types].xml" || name == "xl/workbook.xml"
}

// checkZip can trust the sizes in the directory, since an entry that outgrows its size fails when it is read.
func (f *File) checkZip(files []*zip.File) error {
	type span struct{ start, size uint64 }
	spans := make([]span, 0, len(files))
	for _, file := range files {
		if err := cmp.Or(f.allowance.spend(memberBytes), f.allowance.spend(file.UncompressedSize64)); err != nil {
			return err
		}
		start, err := file.DataOffset()
		if err != nil {
			return damaged(err)
		}
		if file.CompressedSize64 > 0 {
			spans = append(spans, span{start: uint64(start), size: file.CompressedSize64})
		}
	}
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	for i := 1; i < len(spans); i++ {
		if spans[i].start-spans[i-1].start < spans[i-1].size {
			return errOverlap
		}
	}
	return nil
}

func (f *File) openZipEntry(file *zip.File, counter *int64) (io.ReadCloser, error) {
	if file.Flags&zipEncrypted != 0 {
		return nil, errors.New("it is protected by a password: unpack it first")
	}
	content, err := file.Open()
	if errors.Is(err, zip.ErrAlgorithm) {
		return nil, fmt.Errorf("it is packed with the uncommon zip method %d: unpack it first", file.Method)
	}
	if err != nil {
		return nil, damaged(err)
	}
	return struct {
		io.Reader
		io.Closer
	}{Reader: entryReader{Reader: countingReader{Reader: content, n: counter}, container: f}, Closer: content}, nil
}
