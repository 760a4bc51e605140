package export

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/source/s3"
)

// bucket is a Target in S3.
type bucket struct {
	client *s3.Client
	// prefix is a URL that ends with a slash.
	prefix string
}

func (b bucket) String() string { return b.prefix }

func objectVersion(o s3.Object) string { return fmt.Sprintf("%d-%s", o.Size, o.ETag) }

func (b bucket) list(ctx context.Context) (map[string]string, error) {
	objects, err := b.client.List(ctx, b.prefix)
	files := map[string]string{}
	for _, object := range objects {
		files[strings.TrimPrefix(object.URL(), b.prefix)] = objectVersion(object)
	}
	return files, err
}

func (b bucket) read(ctx context.Context, name string) ([]byte, error) {
	object, err := b.client.Stat(ctx, b.prefix+name)
	if err != nil {
		return nil, err
	}
	body, err := b.client.Open(ctx, object)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(body)
	return data, errors.Join(err, body.Close())
}

// put writes to the local disk first, so that a failed request can be sent again.
func (b bucket) put(ctx context.Context, name string, write func(io.Writer) error) (version string, err error) {
	file, err := os.CreateTemp("", partPrefix)
	if err != nil {
		return "", fmt.Errorf("%w: set TMPDIR to a folder with room for one day's file", err)
	}
	// Without a name the file goes with the process, even a killed one. Windows deletes only a closed file.
	if os.Remove(file.Name()) != nil {
		defer func() { _ = os.Remove(file.Name()) }()
	}
	defer func() { _ = file.Close() }() // Its content is no longer needed.
	if err := write(file); err != nil {
		return "", err
	}
	size, err := file.Seek(0, io.SeekCurrent)
	if err != nil {
		return "", err
	}
	object, err := b.client.Put(ctx, b.prefix+name, io.NewSectionReader(file, 0, size))
	return objectVersion(object), err
}

func (b bucket) create(ctx context.Context, name string, data []byte) error {
	_, err := b.client.Create(ctx, b.prefix+name, io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data))))
	if errors.Is(err, s3.ErrExists) {
		return db.ErrSyncRunning
	}
	return err
}

func (b bucket) remove(ctx context.Context, name string) error {
	return b.client.Remove(ctx, b.prefix+name)
}

// lock has nothing to do. The snapshot's lock keeps out this database's other syncs, and create those of others.
func (bucket) lock() (unlock func(), err error) { return func() {}, nil }
