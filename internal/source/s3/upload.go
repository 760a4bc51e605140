package s3

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/minio/minio-go/v7"
)

// partSize is the size above which an object is sent in parts. They are read from the content, not held in memory.
const partSize = 256 << 20

// ErrExists is wrapped if Create finds an object of that name.
var ErrExists = errors.New("the object exists already")

// Put stores an object in place of any of that name. Readers see the old one or the whole new one.
func (c *Client) Put(ctx context.Context, name string, content *io.SectionReader) (Object, error) {
	return c.put(ctx, name, content, minio.PutObjectOptions{PartSize: partSize})
}

// Create is Put for a name that must be free. A server without conditional writes overwrites all the same.
func (c *Client) Create(ctx context.Context, name string, content *io.SectionReader) (Object, error) {
	opts := minio.PutObjectOptions{PartSize: partSize}
	opts.SetMatchETagExcept("*")
	object, err := c.put(ctx, name, content, opts)
	if refusal, ok := errors.AsType[minio.ErrorResponse](err); ok && refusal.StatusCode == http.StatusNotImplemented {
		return c.Put(ctx, name, io.NewSectionReader(content, 0, content.Size()))
	}
	return object, err
}

func (c *Client) put(
	ctx context.Context, name string, content *io.SectionReader, opts minio.PutObjectOptions,
) (Object, error) {
	core, err := c.connect()
	if err != nil {
		return Object{}, err
	}
	bucket, key := split(name)
	// Some servers store the signatures that are sent within a part over plain HTTP as if they were content.
	opts.DisableContentSha256 = content.Size() >= partSize
	if _, err := core.Client.PutObject(ctx, bucket, key, content, content.Size(), opts); err != nil {
		return Object{}, fmt.Errorf("write %s: %w", name, explainWrite(err))
	}
	stored, err := c.Stat(ctx, name)
	if err == nil && stored.Size != content.Size() {
		err = fmt.Errorf("write %s: the server holds %d bytes, not the %d sent: check it and any proxy",
			name, stored.Size, content.Size())
	}
	return stored, err
}

// Remove deletes an object, if it is there.
func (c *Client) Remove(ctx context.Context, name string) error {
	core, err := c.connect()
	if err != nil {
		return err
	}
	bucket, key := split(name)
	if err := core.RemoveObject(ctx, bucket, key, minio.RemoveObjectOptions{}); err != nil {
		return fmt.Errorf("delete %s: %w", name, explainWrite(err))
	}
	return nil
}

func explainWrite(err error) error {
	switch minio.ToErrorResponse(err).StatusCode {
	case http.StatusPreconditionFailed:
		return ErrExists
	case http.StatusForbidden, http.StatusUnauthorized:
		return fmt.Errorf("%w (%w): check that the credentials may put and delete objects", ErrDenied, err)
	default:
		return explain(err)
	}
}
