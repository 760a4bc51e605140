package export

import (
	"context"
	"io"
	"strings"

	"github.com/modpipe/modpipe/internal/source/s3"
)

// Target is where Sync keeps its files. Their names are relative to it, with slashes.
type Target interface {
	String() string
	// list returns the version of each file at any depth, by its name. A version changes with the content.
	list(ctx context.Context) (map[string]string, error)
	read(ctx context.Context, name string) ([]byte, error)
	// put replaces a file in one step, and returns its version. If write fails, the old file stays.
	put(ctx context.Context, name string, write func(io.Writer) error) (version string, err error)
	// create writes a file that the last list did not show, and fails if another sync was quicker.
	create(ctx context.Context, name string, content []byte) error
	remove(ctx context.Context, name string) error
	// lock keeps out other syncs as far as the target can, and clears away what an interrupted one left.
	lock() (unlock func(), err error)
}

// NewTarget returns the folder or the s3:// prefix of that name.
func NewTarget(name string, client *s3.Client) Target {
	if s3.IsURL(name) {
		return bucket{client: client, prefix: strings.TrimRight(name, "/") + "/"}
	}
	return folder(name)
}

// content returns a way to write the bytes.
func content(data []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	}
}
