package record

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"

	"github.com/tidwall/gjson"
)

// Get follows a dotted path. A name that holds dots itself goes first, and one that is spelled exactly
// goes before one that differs in case or spacing. Of two equal names the last counts, as in most
// JSON parsers. A null on the way gives null. After a list comes an element's number, or else a path that is
// followed in every element. Of paths joined by "|", the first that has a value counts.
func (r Row) Get(path string) (value gjson.Result, found bool) {
	if value, found = r.follow(path); !strings.Contains(path, "|") || found && value.Type != gjson.Null {
		return value, found
	}
	for alternative := range strings.SplitSeq(path, "|") {
		other, ok := r.follow(alternative)
		if ok && Scalar(other) != "" && other.Raw != "[]" {
			return other, true
		}
		found = found || ok
	}
	return gjson.Result{}, found
}

func (r Row) follow(path string) (value gjson.Result, found bool) {
	value, found = r.member(path)
	if found {
		return value, true
	}
	for i := range len(path) {
		if path[i] != '.' {
			continue
		}
		if parent, ok := r.member(path[:i]); ok {
			value, found = descend(parent, path[i+1:])
			if found {
				return value, true
			}
		}
	}
	return gjson.Result{}, false
}

func descend(parent gjson.Result, path string) (gjson.Result, bool) {
	switch {
	case parent.Type == gjson.Null:
		return parent, true
	case parent.IsObject():
		return members(parent).follow(path)
	case parent.IsArray():
		return descendList(parent.Array(), path)
	case isJSONList(parent.Str): // A cell or a string may itself hold JSON.
		return descendList(gjson.Parse(parent.Str).Array(), path)
	case parent.Type == gjson.String:
		row, _ := Parse([]byte(parent.Str))
		return row.follow(path)
	default:
		return gjson.Result{}, false
	}
}

func isJSONList(text string) bool {
	return strings.HasPrefix(strings.TrimSpace(text), "[") && !tooDeep(text) && gjson.Valid(text)
}

func descendList(elements []gjson.Result, path string) (gjson.Result, bool) {
	first, _, _ := strings.Cut(path, ".")
	if _, err := strconv.Atoi(first); err == nil {
		var row Row
		for i, element := range elements {
			row = append(row, Field{Name: strconv.Itoa(i), Value: element})
		}
		return row.follow(path)
	}
	var values []gjson.Result
	found := len(elements) == 0 && !strings.Contains(path, "|")
	for _, element := range elements {
		if value, ok := descend(element, path); ok && element.Type != gjson.Null {
			values = append(values, value.Array()...)
			found = true
		}
	}
	return List(values), found
}

func (r Row) member(name string) (gjson.Result, bool) {
	for i := len(r) - 1; i >= 0; i-- {
		if r[i].Name == name {
			return r[i].Value, true
		}
	}
	for _, f := range r {
		if SameName(f.Name, name) {
			return f.Value, true
		}
	}
	return gjson.Result{}, false
}

// SameName reports whether two names differ only in case, spaces, hyphens and underscores.
func SameName(a, b string) bool {
	if a == "" || b == "" {
		return false
	}
	// Most names differ in their first letters, and this runs for every absent field of every record.
	for i := range min(len(a), len(b)) {
		x, y := a[i]|0x20, b[i]|0x20
		if x < 'a' || x > 'z' || y < 'a' || y > 'z' {
			break
		}
		if x != y {
			return false
		}
	}
	return fold(a) == fold(b)
}

func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || r == '\ufeff' || r == '\u200b' || unicode.IsSpace(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}

// Paths lists the first of the row's fields as dotted paths, for messages.
func (r Row) Paths() string {
	const most = 30
	var paths []string
	var walk func(prefix string, row Row)
	walk = func(prefix string, row Row) {
		for _, f := range row {
			switch {
			case len(paths) > most:
			case f.Value.IsObject() && strings.Count(prefix, ".") < 3 && prefix+f.Name != "schema":
				walk(prefix+f.Name+".", members(f.Value))
			case f.Value.Get("0").IsObject() && strings.Count(prefix, ".") < 3:
				walk(prefix+f.Name+".", members(f.Value.Get("0")))
			case f.Name != "":
				paths = append(paths, fmt.Sprintf("%.60q", prefix+f.Name))
			}
		}
	}
	walk("", r)
	if len(paths) > most {
		paths[most] = "..."
	}
	if len(paths) == 0 {
		return "none"
	}
	return strings.Join(paths, ", ")
}
