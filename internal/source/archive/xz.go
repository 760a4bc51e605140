package archive

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"slices"

	"github.com/ulikunitz/xz"
)

// xzFooterBytes is the size of what ends an xz stream: a checksum of the next six bytes, those, and "YZ".
const xzFooterBytes = 12

// xzReader requires the footer, since the library takes a file that is cut between two blocks for whole.
type xzReader struct {
	plain  io.Reader
	packed *tailReader
}

func openXZ(r io.Reader) (io.ReadCloser, error) {
	packed := &tailReader{Reader: r}
	plain, err := xz.NewReader(bufio.NewReader(packed))
	return io.NopCloser(xzReader{plain: plain, packed: packed}), err
}

func (x xzReader) Read(p []byte) (int, error) {
	n, err := x.plain.Read(p)
	if errors.Is(err, io.EOF) && !isXZFooter(x.packed.tail) {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

func isXZFooter(tail []byte) bool {
	return len(tail) == xzFooterBytes && bytes.HasSuffix(tail, []byte("YZ")) &&
		binary.LittleEndian.Uint32(tail) == crc32.ChecksumIEEE(tail[4:10])
}

// tailReader keeps the last xzFooterBytes before any padding of zeros.
type tailReader struct {
	io.Reader
	tail []byte
	// zeros counts those that have been read after tail.
	zeros int
}

func (t *tailReader) Read(p []byte) (int, error) {
	n, err := t.Reader.Read(p)
	data := bytes.TrimRight(p[:n], "\x00")
	if len(data) > 0 {
		t.tail = slices.Concat(t.tail, make([]byte, min(t.zeros, xzFooterBytes)), lastBytes(data))
		t.tail = lastBytes(t.tail)
		t.zeros = 0
	}
	t.zeros += n - len(data)
	return n, err
}

func lastBytes(b []byte) []byte { return b[max(len(b)-xzFooterBytes, 0):] }
