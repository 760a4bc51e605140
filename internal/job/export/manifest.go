package export

import (
	"context"
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/modpipe/modpipe/internal/db"
)

const (
	// Spark, Hive and Arrow pass over names that start with an underscore.
	manifestName = "_modpipe_sync.json"
	// manifestFormat rises when the manifest or the files' columns change.
	manifestFormat = 1
)

var dayFilePattern = regexp.MustCompile(`^day=-?\d+-\d\d-\d\d/results\.parquet$`)

// dayFile returns a name that never changes, so that one step replaces the day and no reader sees it twice.
func dayFile(day db.Day) string {
	return "day=" + day.Start.UTC().Format("2006-01-02") + "/results.parquet"
}

// manifest says whose export a target holds, and which files belong to it.
type manifest struct {
	Format   int    `json:"format"`
	Database string `json:"database"`
	// Files has an entry for a file from before it is first written until after it is deleted.
	Files map[string]written `json:"files"`
}

// written says that the file of this version holds the day of this digest. It is empty while a write is due.
type written struct {
	Digest  string `json:"digest,omitempty"`
	Version string `json:"version,omitempty"`
}

// openManifest reads the manifest of a locked target with these files, or claims an empty target with a new one.
func openManifest(ctx context.Context, target Target, files map[string]string, database string) (*manifest, error) {
	if _, claimed := files[manifestName]; !claimed {
		m := &manifest{Format: manifestFormat, Database: database, Files: map[string]written{}}
		if err := m.refuseOthers(files); err != nil {
			return nil, err
		}
		data, err := json.Marshal(m)
		if err != nil {
			return nil, err
		}
		return m, target.create(ctx, manifestName, data)
	}
	data, err := target.read(ctx, manifestName)
	if err != nil {
		return nil, err
	}
	m := &manifest{}
	err = json.Unmarshal(data, m)
	switch {
	case m.Format > manifestFormat:
		return nil, db.Unanswerable("a later release of modpipe keeps this target: upgrade, or name another target")
	case err != nil || !m.valid():
		return nil, db.Unanswerablef("%s is damaged: empty the target, or name another", manifestName)
	case m.Database != database:
		return nil, db.Unanswerablef("it holds the export of another database (%q; this is %q): "+
			"check DATABASE_URL, or name another target", m.Database, database)
	}
	return m, m.refuseOthers(files)
}

func (m *manifest) valid() bool {
	for name := range m.Files {
		if !dayFilePattern.MatchString(name) {
			return false
		}
	}
	return m.Format == manifestFormat && m.Files != nil
}

// refuseOthers fails if there is a file that is not ours, since a reader would take it for a part of the table.
func (m *manifest) refuseOthers(files map[string]string) error {
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if _, ours := m.Files[name]; !ours && !hidden(name) {
			return db.Unanswerablef("it holds %q, which no sync is known to have written: "+
				"move such files away, or name an empty target", name)
		}
	}
	return nil
}

// hidden reports whether readers pass over a file, as they do over .DS_Store and _SUCCESS.
func hidden(name string) bool {
	return strings.Contains("/"+name, "/.") ||
		strings.Contains("/"+name, "/_") && !strings.HasSuffix(name, ".parquet")
}

func (m *manifest) save(ctx context.Context, target Target) error {
	data, err := json.Marshal(m)
	if err == nil {
		_, err = target.put(ctx, manifestName, content(data))
	}
	return err
}
