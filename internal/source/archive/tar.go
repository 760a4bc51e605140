package archive

import (
	"archive/tar"
	"bytes"
	"errors"
	"io"
	"slices"
)

const (
	tarBlock   = 512
	tarMagicAt = 257
)

// isTar goes by the name only for the oldest form, which has no magic.
func (f *File) isTar() bool {
	head, _ := f.content.Peek(tarBlock) // A read error comes again later.
	magic := head[min(tarMagicAt, len(head)):]
	return bytes.HasPrefix(magic, []byte("ustar\x00")) || bytes.HasPrefix(magic, []byte("ustar  \x00")) ||
		slices.Contains([]string{"tar", "tgz"}, extension(f.Name)) && bytes.IndexByte(head, 0) >= 0
}

// endless takes the end of a stream for an error. A tar file cut between two entries would otherwise pass for whole.
type endless struct{ io.Reader }

func (e endless) Read(p []byte) (int, error) {
	n, err := e.Reader.Read(p)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

// tarEntries reads to the end of the stream, where a compression has its checksum and another tar file may follow.
func (f *File) tarEntries(each func(entry) error) error {
	for {
		if err := f.readTar(each); err != nil {
			return err
		}
		next, err := f.content.ReadByte()
		for err == nil && next == 0 {
			next, err = f.content.ReadByte()
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		_ = f.content.UnreadByte() // A byte was just read, so it cannot fail.
	}
}

func (f *File) readTar(each func(entry) error) error {
	r := tar.NewReader(endless{Reader: f.content})
	open := func() (io.ReadCloser, error) { return io.NopCloser(entryReader{Reader: r, container: f}), nil }
	for {
		header, err := r.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil && !errors.Is(err, tar.ErrInsecurePath) { // No entry is ever written to its path.
			return f.damage(err)
		}
		if header.Typeflag == tar.TypeDir || header.Typeflag == tar.TypeXGlobalHeader {
			continue
		}
		if err := f.checkTarEntry(header); err != nil {
			return err
		}
		regular := header.Typeflag != tar.TypeLink && header.FileInfo().Mode().IsRegular()
		if err := each(entry{name: header.Name, size: header.Size, regular: regular, open: open}); err != nil {
			return err
		}
	}
}

// checkTarEntry refuses early what could not be read to its end. Only the holes of a sparse file are spent here,
// since tar itself makes nothing else larger.
func (f *File) checkTarEntry(header *tar.Header) error {
	sparse := header.Typeflag == tar.TypeGNUSparse ||
		header.PAXRecords["GNU.sparse.size"]+header.PAXRecords["GNU.sparse.realsize"] != ""
	switch {
	case sparse:
		return f.allowance.spend(uint64(header.Size))
	case f.Compression != "" && f.allowance.size > maxProbeBytes && header.Size > f.allowance.left()+sniffBytes:
		return errTooLarge
	default:
		return nil
	}
}
