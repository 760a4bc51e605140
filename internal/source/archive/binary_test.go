package archive

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"
	"github.com/xuri/excelize/v2"

	"github.com/modpipe/modpipe/internal/source/record"
)

var firstTime, secondTime = time.Date(2024, 3, 25, 14, 30, 0, 0, time.UTC), time.Date(2024, 3, 1, 0, 0, 0, 0, time.UTC)

// workbook has the clean rows on its second sheet, below a title, with an empty row and a note beside them.
func workbook(t testing.TB, from1904 bool) string {
	t.Helper()
	book := excelize.NewFile()
	defer book.Close()
	_, err := book.NewSheet("Posts")
	err = errors.Join(err, book.SetWorkbookProps(&excelize.WorkbookPropsOptions{Date1904: &from1904}),
		book.SetCellValue("Sheet1", "A1", "About this export"))
	for cell, values := range map[string][]any{
		"B1": {"Forum export"}, "B3": {"ID", "Text ", "Created at"},
		"B4": {"1790000000000000123", `Café, "très" bon`, firstTime, nil, "check this"},
		"B6": {2, "two\nlines", secondTime}, "B7": {3, "€5; a|b"},
	} {
		err = errors.Join(err, book.SetSheetRow("Posts", cell, &values))
	}
	var out bytes.Buffer
	if err = errors.Join(err, book.Write(&out)); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func parquetFile(t testing.TB) string {
	t.Helper()
	type row struct {
		ID        int64     `parquet:"id"`
		Text      string    `parquet:"text,zstd"`
		CreatedAt time.Time `parquet:"created_at,optional,timestamp(millisecond)"`
		Tags      []string  `parquet:"tags,list"`
		Author    struct {
			Name string `parquet:"name"`
		} `parquet:"author"`
	}
	rows := []row{
		{ID: 1790000000000000123, Text: `Café, "très" bon`, CreatedAt: firstTime, Tags: []string{"a", "b"}},
		{ID: 2, Text: "two\nlines", CreatedAt: secondTime}, {ID: 3, Text: "€5; a|b"},
	}
	rows[0].Author.Name = "first"
	var out bytes.Buffer
	if err := parquet.Write(&out, rows, parquet.MaxRowsPerRowGroup(2)); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestParquetListsAndGroupsAreFields(t *testing.T) {
	fields := record.Defaults()
	fields.Text = []string{"author.name", "tags"}
	if r := read(t, "a.parquet", parquetFile(t), Options{}, fields); r.err != nil ||
		!strings.HasPrefix(r.posts, "1790000000000000123 first\n\na\n\nb 2024") {
		t.Errorf("%+v", r)
	}
}
