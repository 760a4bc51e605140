package archive

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"io"
	"path"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// maxProbeBytes is the size up to which a compressed file is tried against its allowance before a row is read.
const maxProbeBytes = 4 << 20

type compression struct {
	name    string
	endings []string
	starts  func(magic []byte) bool
	open    func(io.Reader) (io.ReadCloser, error)
}

var compressions = []compression{
	{
		name: "gzip", endings: []string{".gz", ".gzip"},
		starts: func(magic []byte) bool { return bytes.HasPrefix(magic, []byte("\x1f\x8b")) },
		open:   func(r io.Reader) (io.ReadCloser, error) { return gzip.NewReader(r) },
	},
	{
		name: "zstd", endings: []string{".zst", ".zstd"},
		starts: func(magic []byte) bool {
			skippable := len(magic) >= 4 && magic[0]>>4 == 5 && string(magic[1:4]) == "\x2a\x4d\x18" // as from pzstd
			return skippable || bytes.HasPrefix(magic, []byte("\x28\xb5\x2f\xfd"))
		},
		open: func(r io.Reader) (io.ReadCloser, error) {
			z, err := zstd.NewReader(r, zstd.WithDecoderMaxWindow(2<<30), zstd.WithDecoderLowmem(true),
				zstd.WithDecoderConcurrency(1))
			if err != nil {
				return nil, err
			}
			return z.IOReadCloser(), nil
		},
	},
	{
		name: "bzip2", endings: []string{".bz2"},
		starts: func(magic []byte) bool {
			return bytes.HasPrefix(magic, []byte("BZh")) && bytes.HasSuffix(magic, []byte("1AY&SY"))
		},
		open: func(r io.Reader) (io.ReadCloser, error) { return io.NopCloser(bzip2.NewReader(r)), nil },
	},
	{
		name: "xz", endings: []string{".xz"},
		starts: func(magic []byte) bool { return bytes.HasPrefix(magic, []byte("\xfd7zXZ")) },
		open:   openXZ,
	},
}

// decompress takes each layer of compression off the content.
func (f *File) decompress() error {
	for layer := 0; ; layer++ {
		magic, _ := f.content.Peek(10) // A read error comes again later.
		i := slices.IndexFunc(compressions, func(c compression) bool { return c.starts(magic) })
		if i < 0 {
			return nil
		}
		if layer == maxDepth {
			return errTooDeep
		}
		c := compressions[i]
		plain, err := c.open(f.content)
		if err != nil {
			return f.damage(err)
		}
		f.closers = append(f.closers, func() { _ = plain.Close() })
		f.Compression, f.disk = c.name, nil
		f.content = f.buffered(&sticky{Reader: plain, file: f, unpacks: true})

		// A lone gzip, zstd or bzip2 file has no limit: such files have been read whole since the first release.
		lone := layer == 0 && f.input.depth == 0 && c.name != "xz" && !f.isTar() && !f.startsWith(zipMagic)
		if lone {
			continue
		}
		if layer == 0 && f.overflows(c) {
			return errTooLarge
		}
		f.content = f.buffered(&sticky{Reader: spendingReader{Reader: f.content, allowance: f.allowance}, file: f})
	}
}

// overflows reports whether a small file unpacks to more than is allowed, so that none of its rows is sent.
// Any other fault is left for the real reading to report.
func (f *File) overflows(c compression) bool {
	if !f.input.Rereadable || f.input.size > maxProbeBytes {
		return false
	}
	packed, err := f.input.open()
	if err != nil {
		return false
	}
	defer packed.Close()
	plain, err := c.open(bufio.NewReader(packed))
	if err != nil {
		return false
	}
	defer plain.Close()
	trial := *f.allowance
	_, err = io.Copy(io.Discard, spendingReader{Reader: plain, allowance: &trial})
	return errors.Is(err, errBomb)
}

// extension returns the name's ending, without that of a compression.
func extension(name string) string {
	name = strings.ToLower(name)
	for _, c := range compressions {
		for _, ending := range c.endings {
			name = strings.TrimSuffix(name, ending)
		}
	}
	return strings.TrimPrefix(path.Ext(name), ".")
}
