package archive

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/modpipe/modpipe/internal/source/s3"
)

// Listing is what a path stands for: one file, or those below a folder or an S3 prefix, in name order.
type Listing struct {
	Path   string
	Folder bool
	Inputs []Input
	// Side holds the folder's files that are left out by their names.
	Side []SideFile
}

// Expand lists each path. Inputs in S3 can be read until ctx ends.
func Expand(ctx context.Context, paths []string, opts Options) ([]Listing, error) {
	listings := make([]Listing, len(paths))
	for i, path := range paths {
		l := &listings[i]
		l.Path = path
		var err error
		if s3.IsURL(path) {
			err = l.listS3(ctx, opts.S3)
		} else {
			err = l.listDisk()
		}
		if err != nil {
			return nil, err
		}
		if len(l.Inputs) == 0 {
			return nil, fmt.Errorf("the folder %s holds no archive: the formats are %s", path,
				strings.Join(Formats, ", "))
		}
		if l.Folder {
			all := &peers{inputs: l.Inputs}
			for i := range l.Inputs {
				l.Inputs[i].peers = all
			}
		}
	}
	return listings, nil
}

func (l *Listing) listDisk() error {
	stat, err := os.Stat(l.Path)
	if l.Path != Stdin && err != nil {
		return fmt.Errorf("%w: check the path", err)
	}
	if l.Path == Stdin || !stat.IsDir() {
		l.Inputs = []Input{localInput(l.Path)}
		return nil
	}
	l.Folder = true
	err = fs.WalkDir(os.DirFS(l.Path), ".", func(name string, entry fs.DirEntry, err error) error {
		path := filepath.Join(l.Path, name)
		switch {
		case name == ".":
			return err
		case entry.IsDir() && hidesAll(name), err != nil && hiddenPart.MatchString(name):
			l.Side = append(l.Side, SideFile{Path: path, Reason: reasonHidden})
			return fs.SkipDir
		case err == nil && !entry.IsDir():
			l.add(name, localInput(path))
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("list %s: %w", l.Path, err)
	}
	return nil
}

func (l *Listing) listS3(ctx context.Context, client *s3.Client) error {
	object, statErr := client.Stat(ctx, l.Path)
	if statErr == nil && object.Size > 0 { // Some tools mark a folder with an empty object of its name.
		l.Inputs = []Input{objectInput(ctx, client, object)}
		return nil
	}
	if statErr != nil && !errors.Is(statErr, s3.ErrNotFound) && !errors.Is(statErr, s3.ErrDenied) {
		return statErr
	}
	objects, err := client.List(ctx, l.Path)
	switch {
	case err != nil:
		return err
	case len(objects) == 0 && statErr != nil:
		return statErr
	case len(objects) == 0:
		l.Inputs = []Input{objectInput(ctx, client, object)}
		return nil
	}
	l.Folder = true
	for _, object := range objects {
		l.add(strings.TrimPrefix(object.URL(), strings.TrimSuffix(l.Path, "/")+"/"), objectInput(ctx, client, object))
	}
	return nil
}

// add takes a file with that name within the folder.
func (l *Listing) add(name string, in Input) {
	if reason := sideByName(name); reason != "" {
		l.Side = append(l.Side, SideFile{Path: in.Path, Reason: reason})
	} else {
		l.Inputs = append(l.Inputs, in)
	}
}
