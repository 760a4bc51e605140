package export

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"

	"github.com/modpipe/modpipe/internal/db"
)

const (
	lockName = ".modpipe-sync.lock"
	// Files are written under this name, outside the days' folders and without their ending, where no reader looks.
	partPrefix = ".modpipe-sync-part-"
)

// folder is a Target on a file system.
type folder string

func (f folder) String() string { return string(f) }

func (f folder) path(name string) string { return filepath.Join(string(f), filepath.FromSlash(name)) }

func fileVersion(info fs.FileInfo) string {
	return fmt.Sprintf("%d-%d", info.Size(), info.ModTime().UnixNano())
}

func (f folder) list(context.Context) (map[string]string, error) {
	if err := os.MkdirAll(string(f), 0o777); err != nil {
		return nil, fmt.Errorf("%w: name a folder that you may write to", err)
	}
	files := map[string]string{}
	err := fs.WalkDir(os.DirFS(string(f)), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || name == ".":
			return err
		case entry.IsDir() && (hidden(name) || name == "lost+found"):
			return fs.SkipDir
		case entry.IsDir() || hidden(name) && name != manifestName:
			return nil
		}
		info, err := entry.Info()
		if err == nil {
			files[name] = fileVersion(info)
		}
		return err
	})
	return files, err
}

func (f folder) read(_ context.Context, name string) ([]byte, error) {
	return os.ReadFile(f.path(name))
}

func (f folder) put(_ context.Context, name string, write func(io.Writer) error) (version string, err error) {
	part := f.path(partPrefix + rand.Text())
	file, err := os.OpenFile(part, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666) // The umask decides who may read.
	if err != nil {
		return "", err
	}
	defer func() { _ = os.Remove(part) }() // It is gone unless something failed.
	if err := errors.Join(write(file), file.Sync(), file.Close()); err != nil {
		return "", err
	}
	info, err := os.Stat(part)
	if err != nil {
		return "", err
	}
	if err := os.MkdirAll(f.path(path.Dir(name)), 0o777); err != nil {
		return "", err
	}
	return fileVersion(info), os.Rename(part, f.path(name))
}

// create relies on the lock.
func (f folder) create(ctx context.Context, name string, data []byte) error {
	_, err := f.put(ctx, name, content(data))
	return err
}

func (f folder) remove(_ context.Context, name string) error {
	if err := os.Remove(f.path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if info, err := os.Lstat(f.path(path.Dir(name))); err == nil && info.IsDir() {
		_ = os.Remove(f.path(path.Dir(name))) // A folder that holds anything else stays.
	}
	return nil
}

func (f folder) lock() (unlock func(), err error) {
	lock := flock.New(f.path(lockName), flock.SetPermissions(0o666))
	locked, err := lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("%w: name a folder that you may write to", err)
	}
	if !locked {
		return nil, db.ErrSyncRunning
	}
	unlock = func() { _ = lock.Close() } // The end of the process releases it too.
	if err := f.removeParts(); err != nil {
		unlock()
		return nil, err
	}
	return unlock, nil
}

func (f folder) removeParts() error {
	entries, err := os.ReadDir(string(f))
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), partPrefix) {
			err = errors.Join(err, os.Remove(f.path(entry.Name())))
		}
	}
	return err
}
