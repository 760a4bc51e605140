package archive

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/modpipe/modpipe/internal/source/record"
)

var (
	scientific = regexp.MustCompile(`^\d([.,]\d+)?[eE]\+\d+$|^\d[.,]\d+[eE]\d+$`)
	// rounded matches a number that a spreadsheet has cut to its 15 digits.
	rounded   = regexp.MustCompile(`^[1-9]\d{14}0{3,}$`)
	floatLike = regexp.MustCompile(`^\d+\.0+$`)
	// nullIDs are the ways in which exports write that a row has no id. Case counts, since "na" is an id in base 36.
	nullIDs = []string{
		"NULL", "null", "Null", "(null)", "(NULL)", "[NULL]", "<null>", nullCell, "None", "NaN", "nan", "NA", "<NA>",
		"N/A", "n/a", "#N/A", "nil", "<nil>", "undefined",
	}
)

// IDs undoes what exports do to ids where that is certain, and refuses ids that have lost digits.
type IDs struct {
	file *File
	// Present reports whether the file's first rows have ids.
	Present bool
	// asFloats is set if every id ends in ".0", as pandas writes a column with gaps, or in more zeros, as a
	// decimal column does.
	asFloats bool
	// respelled is set if an id of the first rows is stored otherwise than format 1 stored it.
	respelled bool
}

// IDs looks at the ids of the first rows.
func (f *File) IDs(fields record.Fields) (IDs, error) {
	var ids []string
	respelled := false
	for _, row := range f.Sample {
		raw, _ := fields.ReadID(row.Fields, nil)
		id := f.spellID(raw)
		respelled = respelled || id != strings.TrimSpace(raw)
		if id != "" {
			ids = append(ids, id)
		}
	}
	all := func(pattern *regexp.Regexp) bool {
		return len(ids) > 0 && !slices.ContainsFunc(ids, func(id string) bool { return !pattern.MatchString(id) })
	}
	if len(ids) > 2 && all(rounded) && f.Format != "parquet" {
		return IDs{}, f.wrap(lostDigits("every id in its first rows ends in zeros, such as", ids[0]))
	}
	c := IDs{file: f, Present: len(ids) > 0, asFloats: all(floatLike)}
	c.respelled = respelled || c.asFloats && strings.HasSuffix(ids[0], "00")
	return c, nil
}

// spellID returns "" for a null, and Parquet's binary ids as a UUID or in hex.
func (f *File) spellID(id string) string {
	isControl := func(r rune) bool { return r < ' ' && !unicode.IsSpace(r) }
	if f.Format == "parquet" && (!utf8.ValidString(id) || strings.ContainsFunc(id, isControl)) {
		if parsed, err := uuid.FromBytes([]byte(id)); err == nil {
			return parsed.String()
		}
		return hex.EncodeToString([]byte(id))
	}
	if id = strings.TrimSpace(id); slices.Contains(nullIDs, id) {
		return ""
	}
	return id
}

// Clean returns a row's id as it should be stored, or "" if it has none.
func (c IDs) Clean(id string, row Row) (string, error) {
	id = c.file.spellID(id)
	if strings.ContainsAny(id, "eE") && scientific.MatchString(id) {
		return "", c.file.wrap(lostDigits(fmt.Sprintf("line %d has the id", row.Line), id))
	}
	// ="007" is how an export keeps a spreadsheet from reading an id as a number.
	if inner, ok := strings.CutPrefix(id, `="`); ok && strings.HasSuffix(inner, `"`) {
		return strings.TrimSuffix(inner, `"`), nil
	}
	if c.asFloats && floatLike.MatchString(id) {
		return id[:strings.IndexByte(id, '.')], nil
	}
	return id, nil
}

func lostDigits(where, id string) error {
	return fmt.Errorf("%s %.40s: a spreadsheet has rounded it, so different posts may share it. "+
		"Export the ids as text, pick another column with --id-field, or pass --id-field %s to number the rows", where,
		id, record.PositionID)
}
