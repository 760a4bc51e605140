package archive

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/modpipe/modpipe/internal/source/record"
)

var (
	scientific = regexp.MustCompile(`^\d([.,]\d+)?[eE]\+\d+$|^\d[.,]\d+[eE]\d+$`)
	// rounded matches a number that a spreadsheet has cut to its 15 digits.
	rounded   = regexp.MustCompile(`^[1-9]\d{14}0{3,}$`)
	floatLike = regexp.MustCompile(`^\d+\.0$`)
)

// IDs undoes what exports do to ids where that is certain, and refuses ids that have lost digits.
type IDs struct {
	file *File
	// Present reports whether the file's first rows have ids.
	Present bool
	// asFloats is set if every id ends in ".0", as pandas writes a column with gaps.
	asFloats bool
}

// IDs looks at the ids of the first rows.
func (f *File) IDs(fields record.Fields) (IDs, error) {
	var ids []string
	for _, row := range f.Sample {
		if id, _ := fields.ReadID(row.Fields, nil); id != "" {
			ids = append(ids, strings.TrimSpace(id))
		}
	}
	all := func(pattern *regexp.Regexp) bool {
		return len(ids) > 0 && !slices.ContainsFunc(ids, func(id string) bool { return !pattern.MatchString(id) })
	}
	if len(ids) > 2 && all(rounded) && f.Format != "parquet" {
		return IDs{}, f.wrap(lostDigits("every id in its first rows ends in zeros, such as", ids[0]))
	}
	return IDs{file: f, Present: len(ids) > 0, asFloats: all(floatLike)}, nil
}

// Clean returns a row's id as it should be stored.
func (c IDs) Clean(id string, row Row) (string, error) {
	id = strings.TrimSpace(id)
	if strings.ContainsAny(id, "eE") && scientific.MatchString(id) {
		return "", c.file.wrap(lostDigits(fmt.Sprintf("line %d has the id", row.Line), id))
	}
	// ="007" is how an export keeps a spreadsheet from reading an id as a number.
	if inner, ok := strings.CutPrefix(id, `="`); ok && strings.HasSuffix(inner, `"`) {
		return strings.TrimSuffix(inner, `"`), nil
	}
	if c.asFloats {
		return strings.TrimSuffix(id, ".0"), nil
	}
	return id, nil
}

func lostDigits(where, id string) error {
	return fmt.Errorf("%s %.40s: a spreadsheet has rounded it, so different posts may share it. "+
		"Export the ids as text, pick another column with --id-field, or pass --id-field %s to number the rows", where,
		id, record.PositionID)
}
