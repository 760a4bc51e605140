package record

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

// condition is one FIELD=VALUE or FIELD!=VALUE.
type condition struct {
	path, value string
	negated     bool
}

func parseCondition(s string) (c condition, ok bool) {
	c.path, c.value, ok = strings.Cut(s, "=")
	c.path, c.negated = strings.CutSuffix(c.path, "!")
	c.path, c.value = strings.TrimSpace(c.path), strings.TrimSpace(c.value)
	return c, ok && c.path != ""
}

// CheckCondition returns an error unless s can stand in Fields.Where.
func CheckCondition(s string) error {
	if _, ok := parseCondition(s); !ok {
		return fmt.Errorf("%q is no condition: write FIELD=VALUE or FIELD!=VALUE", s)
	}
	return nil
}

// equals takes an absent field or a null as "", and a list as any of its elements.
func (c condition) equals(row Row) bool {
	value, _ := row.Get(c.path)
	elements := []gjson.Result{value}
	if value.IsArray() && len(value.Array()) > 0 {
		elements = value.Array()
	}
	return slices.ContainsFunc(elements, func(v gjson.Result) bool {
		text := strings.TrimSpace(Scalar(v))
		// Spreadsheets and Python write TRUE and True.
		boolean := strings.EqualFold(text, "true") || strings.EqualFold(text, "false")
		return text == c.value || boolean && strings.EqualFold(text, c.value)
	})
}

// Selects reports whether a row meets the conditions: each field has one of the values asked for, and none that is
// ruled out.
func Selects(conditions []string, row Row) bool {
	if len(conditions) == 0 {
		return true
	}
	met := map[string]bool{}
	for _, s := range conditions {
		c, _ := parseCondition(s) // CheckCondition has passed it.
		if !c.negated {
			met[c.path] = met[c.path] || c.equals(row)
		} else if c.equals(row) {
			return false
		}
	}
	for _, ok := range met {
		if !ok {
			return false
		}
	}
	return true
}

// WherePaths returns the fields that the conditions need a record to have.
func (f Fields) WherePaths() (paths []string) {
	for _, s := range f.Where {
		if c, _ := parseCondition(s); c.value != "" && !c.negated {
			paths = append(paths, c.path)
		}
	}
	return paths
}
