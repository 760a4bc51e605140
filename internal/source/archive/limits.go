package archive

import (
	"errors"
	"fmt"
	"io"
)

// These limits stop files that are made to unpack without end. Text packs to between a third and a fiftieth.
const (
	maxDepth     = 5
	maxExpansion = 200
	// freeBytes may come of a file however small it is.
	freeBytes = 64 << 20
	// memberBytes is what each member counts for beyond its content, so that empty ones are bounded too.
	memberBytes = 512
)

var (
	errBomb = errors.New("it is refused as a possible zip bomb")

	errTooDeep = fmt.Errorf("%w, since it is nested over %d levels deep: unpack it first if you trust it",
		errBomb, maxDepth)
	errTooLarge = fmt.Errorf("%w, since it expands to over %d MiB plus %d times its size: "+
		"unpack it first if you trust it", errBomb, freeBytes>>20, maxExpansion)
	errOverlap = fmt.Errorf("%w, since its entries overlap: export or download it again", errBomb)
)

// allowance bounds the bytes that come of one file, at all levels together.
type allowance struct {
	// size is that of the file. For a pipe it is 0, and what has been read so far stands in.
	size, read int64
	spent      int64
}

func (a *allowance) left() int64 { return freeBytes + maxExpansion*max(a.size, a.read) - a.spent }

func (a *allowance) spend(n uint64) error {
	if n > uint64(a.left()) {
		return errTooLarge
	}
	a.spent += int64(n)
	return nil
}

// spendingReader takes what it reads out of an allowance.
type spendingReader struct {
	io.Reader
	allowance *allowance
}

func (s spendingReader) Read(p []byte) (int, error) {
	n, err := s.Reader.Read(p)
	if err := s.allowance.spend(uint64(n)); err != nil {
		return 0, err
	}
	return n, err
}
