package imports

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/source/archive"
)

func TestRowsAreChosenAndIDsCleanedAsInABackfill(t *testing.T) {
	path := filepath.Join(t.TempDir(), "scores.xml")
	content := `<all><row id="7.0" kind="post" score="0.5"/><row id="8.0" kind="like" score="0.5"/>` +
		`<row id="NULL" kind="post" score="0.5"/></all>`
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	file, err := archive.Open(path, archive.Options{Records: "row"})
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	rows, err := file.Subjects("id", []string{"score"}, nil)
	if err != nil {
		t.Fatal(err)
	}
	var saved []db.ImportedScore
	im := importer[db.ImportedScore]{file: file, rows: rows, where: []string{"kind=post"}}
	im.parse = func(id string, row archive.Row) ([]db.ImportedScore, error) {
		return new(ScoreReport).parse(ScoreOptions{ScoreField: "score"}, id, row)
	}
	im.save = func(batch []db.ImportedScore, _ *Report) error {
		saved = append(saved, batch...)
		return nil
	}
	r, err := im.run()
	if err != nil || r.Rows != 3 || r.Skipped != 1 || r.Invalid != 1 || len(saved) != 1 || saved[0].ID != "7" {
		t.Errorf("%+v, %+v, %v", r, saved, err)
	}
}
