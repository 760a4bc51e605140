package archive

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/modpipe/modpipe/internal/source/s3"
)

// Input is a file that has been found but not opened: on disk, in S3, in a container, or a pipe.
type Input struct {
	// Path is the one that people know. A container is a folder in it.
	Path string
	// Rereadable is set unless the file can be read only once, like a pipe.
	Rereadable bool

	name string
	// size is 0 if it is unknown.
	size int64
	open func() (io.ReadCloser, error)
	// version stands for the content of an object in S3.
	version string
	// A container's member lies within depth containers, and shares the allowance of the outermost.
	depth     int
	allowance *allowance
	// peers is set for a file in a folder or container, and for a container that is being read.
	peers *peers
}

// locate returns the file or the object at path.
func locate(ctx context.Context, path string, opts Options) (Input, error) {
	if !s3.IsURL(path) {
		return localInput(path), nil
	}
	object, err := opts.S3.Stat(ctx, path)
	return objectInput(ctx, opts.S3, object), err
}

func localInput(path string) Input {
	in := Input{Path: path, name: Name(path)}
	if path == Stdin {
		in.open = func() (io.ReadCloser, error) { return io.NopCloser(os.Stdin), nil }
		return in
	}
	stat, err := os.Stat(path) // An error comes again when the file is opened.
	if err == nil && stat.Mode().IsRegular() {
		in.Rereadable, in.size = true, stat.Size()
	}
	isFolder := err == nil && stat.IsDir()
	in.open = func() (io.ReadCloser, error) {
		if isFolder {
			return nil, fmt.Errorf("%s: it is a folder: name a file in it", Name(path))
		}
		file, err := os.Open(path)
		if err != nil {
			return nil, fmt.Errorf("%w: check the path", err)
		}
		return file, nil
	}
	return in
}

func objectInput(ctx context.Context, client *s3.Client, object s3.Object) Input {
	in := Input{Path: object.URL(), Rereadable: true, name: Name(object.Key), size: object.Size}
	in.open = func() (io.ReadCloser, error) { return client.Open(ctx, object) }
	if object.ETag != "" {
		in.version = fmt.Sprintf("etag %s, %d bytes", object.ETag, object.Size)
	}
	return in
}

// AbsolutePath returns a path that does not depend on the working folder.
func (in Input) AbsolutePath() (string, error) {
	if s3.IsURL(in.Path) {
		return in.Path, nil
	}
	return filepath.Abs(in.Path)
}

// Content returns a value that changes with the content of a rereadable file. On disk that takes reading all of it,
// since size and time can stay the same when a file changes.
func (in Input) Content(ctx context.Context) (string, error) {
	if in.version != "" {
		return in.version, nil
	}
	content, err := in.open()
	if err != nil {
		return "", err
	}
	defer content.Close()
	h := sha256.New()
	for err == nil && ctx.Err() == nil {
		_, err = io.CopyN(h, content, 64<<20)
	}
	if !errors.Is(err, io.EOF) {
		return "", fmt.Errorf("read %s: %w", in.Path, cmp.Or(err, ctx.Err()))
	}
	return hex.EncodeToString(h.Sum(nil)), nil
}
