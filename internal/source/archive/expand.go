package archive

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

var archiveExtensions = append([]string{"", "ndjson", "txt", "tab", "psv", "pq", "xlsm"}, Formats...)

// Expand replaces each folder by the archives below it, in name order. It leaves out hidden files and
// the markers of other tools, and tells notify of each file with another ending.
func Expand(paths []string, notify func(string)) ([]string, error) {
	var files []string
	for _, path := range paths {
		stat, err := os.Stat(path)
		if path != Stdin && err != nil {
			return nil, fmt.Errorf("%w: check the path", err)
		}
		if path == Stdin || !stat.IsDir() {
			files = append(files, path)
			continue
		}
		before := len(files)
		err = fs.WalkDir(os.DirFS(path), ".", func(name string, entry fs.DirEntry, err error) error {
			hidden := name != "." && strings.ContainsAny(filepath.Base(name)[:1], "._~")
			switch {
			case err != nil:
				return err
			case hidden && entry.IsDir():
				return fs.SkipDir
			case hidden || entry.IsDir():
			case slices.Contains(archiveExtensions, extension(name)) && !isAbout(entry.Name()):
				files = append(files, filepath.Join(path, name))
			default:
				notify(filepath.Join(path, name) +
					": left out, as it does not look like an archive; name it to read it anyway")
			}
			return nil
		})
		if err != nil {
			return nil, fmt.Errorf("list %s: %w", path, err)
		}
		if len(files) == before {
			return nil, fmt.Errorf("the folder %s holds no archive: the formats are %s", path,
				strings.Join(Formats, ", "))
		}
	}
	return files, nil
}

func isAbout(name string) bool {
	stem, _, _ := strings.Cut(strings.ToLower(name), ".")
	return stem == "readme" || stem == "license" || stem == "licence"
}
