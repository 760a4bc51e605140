package archive

import (
	"bytes"
	"encoding/binary"
	"errors"
	"regexp"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/format"
	"github.com/xuri/excelize/v2"

	"github.com/modpipe/modpipe/internal/source/record"
)

const postgresCopy = "id\ttext\n1\tone\\ntwo\n2\t\\N\n3\tD:\\\\notes\\tx\n4\t\"Hi\"\n5\t\\\\N\n\\.\n"

func TestBackslashesAreEscapesOnlyInADatabasesTable(t *testing.T) {
	columns := Options{Columns: []string{"id", "text"}}
	for _, c := range []struct {
		name, content        string
		opts                 Options
		posts, note, reading string
	}{
		{name: "copy.tsv", content: postgresCopy, posts: "1 one\ntwo\n2 \n3 D:\\notes\tx\n4 \"Hi\"\n5 \\N\n",
			note: "--format tsv keeps", reading: "escaped"},
		{name: "no null.tsv", content: "id\ttext\n1\tHi.\\nBye\n", posts: "1 Hi.\nBye\n", reading: "escaped"},
		{name: "outfile.txt", content: "1\ta, b\r\\\nc\\\td\n", opts: columns, posts: "1 a, b\r\nc\td\n",
			reading: "escaped"},
		{name: "commas.csv", content: "1,a\\, b\n2,\"c\"\n", opts: columns, posts: "1 a, b\n2 \"c\"\n",
			reading: "escaped"},
		{name: "enclosed.csv", content: "1,\"a,\\\n\\\"b\\\"\"\n2,\\N\n3,\"c\\\\\"\n", opts: columns,
			posts: "1 a,\n\"b\"\n2 \n3 c\\\n", reading: "escaped"},
		{name: "windows.csv", content: "\"1\",\"a\nb\\\\\"\r\n\"2\",\\N\r\n\"3\",\"c\\\r\nd\"\r\n", opts: columns,
			posts: "1 a\nb\\\n2 \n3 c\r\nd\n", reading: "escaped"},
		{name: "told.tsv", content: "id\ttext\n1\ta\\nb\n", opts: Options{Format: "escaped"}, posts: "1 a\nb\n",
			reading: "escaped"},
		{name: "told plain.tsv", content: "id\ttext\n1\tHi.\\nBye\n", opts: Options{Format: "tsv"},
			posts: "1 Hi.\\nBye\n", note: "--format escaped"},
		{name: "unclear.tsv", content: "id\ttext\n1\tD:\\notes\\today\n", posts: "1 D:\\notes\\today\n",
			note: "--format escaped"},
		{name: "folder.tsv", content: "id\ttext\n1\tnotes\\\n2\tb\n", posts: "1 notes\\\n2 b\n"},
		{name: "hive.tsv", content: "id\ttext\n1\t\\N\n2\t\\o/ a\\nb\n", posts: "1 \\N\n2 \\o/ a\\nb\n",
			note: "line 3 is not as"},
		{name: "csv with nulls.csv", content: "id,text,by\n1,\\N,\\N\n2,\"a\\n \"\"b\"\"\",c\n",
			posts: "1 \n2 a\\n \"b\"\n", reading: "nulls"},
	} {
		r := read(t, c.name, c.content, c.opts, record.Defaults())
		if r.err != nil || r.posts != c.posts || !strings.Contains(r.notes, c.note) || r.reading != c.reading {
			t.Errorf("%s: %+v", c.name, r)
		}
	}
}

func TestEvidenceCountsWhereverItStands(t *testing.T) {
	start := "id\ttext\n1\ta\\nb\n" + strings.Repeat("2\t"+strings.Repeat("word ", 99)+"\n", 1000)
	for end, want := range map[string]string{"3\t\\N\n": "1 a\nb\n", "3\t\\N\n4\t\\o/\n": "1 a\\nb\n"} {
		r := read(t, "a.tsv.gz", gzipped(start+end), Options{}, record.Defaults())
		if r.err != nil || !strings.HasPrefix(r.posts, want) {
			t.Errorf("%q: %v, %.20q", end, r.err, r.posts)
		}
	}
}

func TestNullIsNoID(t *testing.T) {
	r := read(t, "a.csv", "id,text\n7.0,a\nNULL,b\nNaN,c\nNone,d\n\\N,e\n", Options{}, record.Defaults())
	if !regexp.MustCompile(`^7 a\n(\d-\w{12} [b-e]\n){4}$`).MatchString(r.posts) || r.reading == "" {
		t.Errorf("%+v", r)
	}
	if r := read(t, "a.csv", "id,text\nna,a\n", Options{}, record.Defaults()); r.posts != "na a\n" || r.reading != "" {
		t.Errorf("%+v", r)
	}
}

func TestOnlyNewlyReadTimesChangeTheReading(t *testing.T) {
	for stamp, want := range map[string]string{"15:30:00 +0100 CET": "times", "14:30:00 +0000 UTC": ""} {
		r := read(t, "a.csv", "id,text,created_at\n1,a,2024-03-05 "+stamp, Options{}, record.Defaults())
		if r.posts != "1 a 2024-03-05T14:30\n" || r.reading != want {
			t.Errorf("%s: %+v", stamp, r)
		}
	}
}

func TestADataRowIsNotTheHeader(t *testing.T) {
	for content, want := range map[string]string{
		"number,type,remark\n1,comment,Nice\n2,reply,Thanks\n":    `"remark"`,
		"user,type,remark\nu,comment,Nice\nv,reply,Thanks\n":      `"remark"`,
		"id,type,kind,remark\nu,comment,message,Nice\nv,a,b,Hi\n": `"remark"`,
		"remark\nNice one\ncomment\nThanks\n":                     `"remark"`,
		"1,comment,Nice\n2,reply,Thanks\n":                        "--columns",
		"u,comment,Nice\nv,comment,Thanks\n":                      "--columns",
	} {
		if r := read(t, "a.csv", content, Options{}, record.Defaults()); r.err == nil ||
			!strings.Contains(r.err.Error(), want) {
			t.Errorf("%q: %+v", content, r)
		}
	}
}

func formulaBook(t testing.TB) string {
	t.Helper()
	book := excelize.NewFile()
	defer book.Close()
	var out bytes.Buffer
	err := errors.Join(book.SetSheetRow("Sheet1", "A1", &[]string{"id", "text"}),
		book.SetCellValue("Sheet1", "A2", 1), book.SetCellFormula("Sheet1", "B2", "D well done"),
		book.SetSheetRow("Sheet1", "A4", &[]string{"2", "0"}), book.Write(&out))
	if err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestAFormulaWithoutAResultIsText(t *testing.T) {
	r := read(t, "a.xlsx", formulaBook(t), Options{}, record.Defaults())
	if r.err != nil || r.posts != "1 =D well done\n2 0\n" || r.reading != "formulas" {
		t.Errorf("%+v", r)
	}
}

func parquetOf[T any](t testing.TB, rows []T, options ...parquet.WriterOption) string {
	t.Helper()
	var out bytes.Buffer
	if err := parquet.Write(&out, rows, options...); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

// olderLZ4 writes the codec that the library lacks.
type olderLZ4 struct {
	frame func(block []byte, size int) []byte
}

func (olderLZ4) String() string                            { return "LZ4" }
func (olderLZ4) CompressionCodec() format.CompressionCodec { return format.Lz4 }
func (olderLZ4) Decode(_, _ []byte) ([]byte, error)        { return nil, errors.ErrUnsupported }

func (c olderLZ4) Encode(_, src []byte) ([]byte, error) {
	block, err := parquet.Lz4Raw.Encode(nil, src)
	return c.frame(block, len(src)), err
}

func hadoopFrame(block []byte, size int) []byte {
	sizes := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(size)), uint32(len(block)))
	return append(sizes, block...)
}

type plainPost struct {
	ID   int64  `parquet:"id"`
	Text string `parquet:"text,dict"`
}

func lz4Parquet(t testing.TB, frame func([]byte, int) []byte) string {
	t.Helper()
	return parquetOf(t, []plainPost{{ID: 1, Text: "a"}, {ID: 2, Text: "b"}}, parquet.Compression(olderLZ4{frame}),
		parquet.MaxRowsPerRowGroup(1))
}

func TestParquetAsWarehousesWriteIt(t *testing.T) {
	type sparkPost struct {
		ID   int64            `parquet:"id,decimal(2:18)"`
		Text string           `parquet:"text"`
		Time deprecated.Int96 `parquet:"created_at"`
	}
	type binaryPost struct {
		ID   [16]byte `parquet:"id"`
		Text string   `parquet:"text"`
	}
	type uuidPost struct {
		ID   [16]byte `parquet:"id,uuid"`
		Text string   `parquet:"text"`
	}
	id := uuid.MustParse("0f8fad5b-d9cb-469f-a165-70867728950e")
	for name, c := range map[string]struct{ content, want string }{
		"Hadoop's LZ4": {content: lz4Parquet(t, hadoopFrame), want: "1 a\n2 b\n"},
		"bare LZ4":     {content: lz4Parquet(t, func(block []byte, _ int) []byte { return block }), want: "1 a\n2 b\n"},
		"decimal, INT96": {content: parquetOf(t, []sparkPost{{ID: 700, Text: "a", Time: deprecated.Int96{2: 2460375}}}),
			want: "7 a 2024-03-05T00:00\n"},
		"binary": {content: parquetOf(t, []binaryPost{{ID: id, Text: "a"}}), want: id.String() + " a\n"},
		"UUID":   {content: parquetOf(t, []uuidPost{{ID: id, Text: "a"}}), want: id.String() + " a\n"},
	} {
		if r := read(t, "a.parquet", c.content, Options{}, record.Defaults()); r.err != nil || r.posts != c.want {
			t.Errorf("%s: %+v", name, r)
		}
	}
	if r := read(t, "a.parquet", parquetOf(t, []plainPost{}), Options{}, record.Defaults()); !errors.Is(r.err,
		ErrEmpty) {
		t.Errorf("an empty part: %+v", r)
	}
}
