package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/minio/minio-go/v7"
)

// maxSilence is how long a read waits for a byte before its connection is taken for dead.
const maxSilence = time.Minute

var errChanged = errors.New("the object was replaced while it was read: run the command again")

// download goes on where a connection broke. Servers drop one whose reader waits long, as it does for quota.
type download struct {
	ctx    context.Context
	core   *minio.Core
	object Object
	offset int64
	// body is nil between connections, and hangUp ends the latest.
	body   io.ReadCloser
	hangUp context.CancelFunc
}

// Open streams the object. Reading fails if the object is no longer that version, and once ctx ends.
func (c *Client) Open(ctx context.Context, object Object) (io.ReadCloser, error) {
	core, err := c.connect()
	if err != nil {
		return nil, err
	}
	return &download{ctx: ctx, core: core, object: object}, nil
}

func (d *download) Read(p []byte) (n int, err error) {
	if d.offset >= d.object.Size {
		return 0, io.EOF
	}
	for range attempts {
		if d.body == nil {
			if err := d.request(); err != nil {
				return 0, err
			}
		}
		watchdog := time.AfterFunc(maxSilence, d.hangUp)
		n, err = d.body.Read(p)
		watchdog.Stop()
		d.offset += int64(n)
		if err != nil {
			_ = d.Close() // The next read connects again.
		}
		if n > 0 || err == nil {
			return n, nil
		}
	}
	//nolint:errorlint // a wrapped io.EOF would pass for the object's end
	return 0, cmp.Or(d.ctx.Err(), fmt.Errorf("the download keeps breaking off (%v): run the command again", err))
}

func (d *download) request() error {
	var opts minio.GetObjectOptions
	if d.object.ETag != "" {
		opts.Set("If-Match", `"`+d.object.ETag+`"`)
	}
	if d.offset > 0 {
		opts.Set("Range", fmt.Sprintf("bytes=%d-", d.offset))
	}
	ctx, hangUp := context.WithCancel(d.ctx)
	body, info, _, err := d.core.GetObject(ctx, d.object.Bucket, d.object.Key, opts)
	if err != nil {
		hangUp()
		return explain(err)
	}
	d.body, d.hangUp = body, hangUp
	// Not every server heeds If-Match and Range.
	otherVersion := info.ETag != "" && d.object.ETag != "" && info.ETag != d.object.ETag
	if otherVersion || info.Size >= 0 && info.Size != d.object.Size-d.offset {
		_ = d.Close() // Nothing was read from it.
		return errChanged
	}
	return nil
}

func (d *download) Close() error {
	if d.body == nil {
		return nil
	}
	defer d.hangUp()
	body := d.body
	d.body = nil
	return body.Close()
}
