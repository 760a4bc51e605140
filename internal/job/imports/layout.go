package imports

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job/export"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/record"
)

// ErrNoCategory is wrapped by Labels when neither the file nor the options name a category.
var ErrNoCategory = errors.New("has no column category: pass --category")

// shortNames are the columns of the evaluation set in github.com/openai/moderation-api-release, in upper case.
var shortNames = map[string]string{
	"S": "sexual", "H": "hate", "V": "violence", "HR": "harassment", "SH": "self-harm",
	"S3": "sexual/minors", "H2": "hate/threatening", "V2": "violence/graphic",
}

var labelWords = map[string]bool{
	"true": true, "t": true, "yes": true, "y": true,
	"false": false, "f": false, "no": false, "n": false,
}

// layout finds the labels in a file's rows: one in the label's column, or one in each column named after a category.
type layout struct {
	LabelOptions
	catalog db.Catalog
	wide    bool
	// categories remembers the category of each column, or "" if it names none.
	categories map[string]string
	// ignored holds the first columns of a wide file that were not used, and abbreviated those with short names.
	ignored, abbreviated []string
	// notJudged and negatives count the cells that say -1 and no.
	notJudged, negatives int
}

// layoutOf takes a file as wide only if it cannot be read as one label a row. o.Category is spelled as it is stored.
func layoutOf(file *archive.File, catalog db.Catalog, o LabelOptions) (*layout, error) {
	l := &layout{LabelOptions: o, catalog: catalog, categories: map[string]string{}}
	hasCategory := o.Category != "" || file.Has("category")
	if o.LabelField == DefaultLabelField && (!hasCategory || !file.Has(o.LabelField)) {
		l.wide = slices.ContainsFunc(file.Sample, func(row archive.Row) bool {
			return slices.ContainsFunc(row.Fields, func(f record.Field) bool { return l.categoryOf(f.Name) != "" })
		})
	}
	if l.wide {
		return l, nil
	}
	if err := file.Require("--label-field", o.LabelField); err != nil {
		return nil, err
	}
	if !hasCategory {
		return nil, fmt.Errorf("%s %w", file.Name, ErrNoCategory)
	}
	return l, nil
}

// categoryOf returns the category whose labels are to be taken from a column, or "".
func (l *layout) categoryOf(column string) string {
	category, seen := l.categories[column]
	if seen {
		return category
	}
	isOwn := slices.ContainsFunc([]string{l.IDField, "source", "reviewer"}, func(own string) bool {
		return record.SameName(own, column)
	})
	short := shortNames[strings.ToUpper(strings.TrimSpace(column))]
	category, err := l.catalog.Category(cmp.Or(short, strings.Join(strings.Fields(column), "_")))
	if err != nil { // An imported category may have spaces in its name.
		category, _ = l.catalog.Category(column)
	}
	switch {
	case isOwn:
		category = ""
	case category == "" || l.Category != "" && category != l.Category:
		category = ""
		l.ignored = list(l.ignored, column)
	case short != "":
		l.abbreviated = append(l.abbreviated, column+" as "+category)
	}
	l.categories[column] = category
	return category
}

// read returns a row's labels, with only Category and Label set.
func (l *layout) read(row record.Row) ([]db.Label, error) {
	if l.wide {
		return l.readWide(row)
	}
	label, err := l.parse(cell(row, l.LabelField))
	if label == nil {
		return nil, err
	}
	category, err := l.catalog.Category(cmp.Or(l.Category, export.Uncell(cell(row, "category"))))
	return []db.Label{{Category: category, Label: label}}, err
}

func (l *layout) readWide(row record.Row) (labels []db.Label, invalid error) {
	for _, field := range row {
		category := l.categoryOf(field.Name)
		if category == "" {
			continue
		}
		value := strings.TrimSpace(record.Scalar(field.Value))
		// Scores have the same columns, and those that are exactly 0 or 1 would pass for labels.
		if x, ok := number(value); ok && 0 < x && x < 1 {
			return nil, refusal(fmt.Sprintf("the column %q holds %.40s, which is a score and not a label, so nothing "+
				"was imported: use modpipe scores import, or turn the scores into 1 and 0", field.Name, value))
		}
		label, err := l.parse(value)
		switch {
		case err != nil:
			invalid = cmp.Or(invalid, fmt.Errorf("in the column %q, %w", field.Name, err))
		case label == nil:
		case slices.ContainsFunc(labels, func(other db.Label) bool { return other.Category == category }):
			return nil, refusal(fmt.Sprintf("two columns hold labels for %s: rename all but one", category))
		default:
			labels = append(labels, db.Label{Category: category, Label: label})
		}
	}
	return labels, invalid
}

// parse returns nil for a cell that says "not judged".
func (l *layout) parse(value string) (*bool, error) {
	label, isWord := labelWords[strings.ToLower(value)]
	switch x, isNumber := number(value); {
	case record.Absent(value):
		return nil, nil
	case isNumber && x == -1:
		l.notJudged++
		return nil, nil
	case isNumber && (x == 0 || x == 1):
		label = x == 1
	case !isWord:
		return nil, fmt.Errorf("the label %.40q is none of true, false, 1, 0, yes and no", value)
	}
	if !label {
		l.negatives++
	}
	return &label, nil
}

// spreadsheetNumbers undoes a decimal comma and a typeset minus.
var spreadsheetNumbers = strings.NewReplacer(",", ".", "\u2212", "-")

func number(value string) (x float64, ok bool) {
	x, err := strconv.ParseFloat(spreadsheetNumbers.Replace(export.Uncell(value)), 64)
	return x, err == nil
}

// warnings names the decisions about the rows so far that the user should check.
func (l *layout) warnings() []string {
	warnings := []string{}
	if len(l.abbreviated) > 0 {
		warnings = append(warnings, "read "+strings.Join(l.abbreviated, ", "))
	}
	if len(l.ignored) > 0 {
		warnings = append(warnings, fmt.Sprintf("ignored the columns %.40q, which do not name %s",
			l.ignored, cmp.Or(l.Category, "a category")))
	}
	if l.notJudged > 0 && l.negatives == 0 {
		warnings = append(warnings, "-1 was read as not judged, and no label says no: "+
			"if -1 means no in this file, change it to 0 and import it again")
	}
	return warnings
}
