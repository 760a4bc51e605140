package archive

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/modpipe/modpipe/internal/source/record"
)

// replyLists are the names under which a list holds replies, even if those have other fields than their parent.
var replyLists = []string{"replies", "children", "comments", "responses", "answers"}

// reply is a record that lay in a list of another.
type reply struct {
	Row
	list string
}

// replies returns the records of a row's own shape that lie in its lists, and theirs in turn, each after its parent.
func (p *Posts) replies(parent Row) (found []reply) {
	if p.known != nil && !p.known.nested {
		return nil
	}
	var search func(name string, value gjson.Result, depth int)
	search = func(name string, value gjson.Result, depth int) {
		if value.Type != gjson.JSON || depth > 4 {
			return
		}
		value.ForEach(func(key, member gjson.Result) bool {
			if value.IsObject() {
				search(key.Str, member, depth+1)
				return true
			}
			if !member.IsObject() {
				return true
			}
			if child, _ := record.Parse([]byte(member.Raw)); p.sameShape(parent.Fields, child, name) {
				row := Row{Fields: child, Raw: []byte(member.Raw), Line: parent.Line}
				found = append(append(found, reply{Row: row, list: name}), p.replies(row)...)
			}
			return true
		})
	}
	for _, field := range parent.Fields {
		search(field.Name, field.Value, 0)
	}
	return found
}

// checkReplies refuses a file whose first rows have replies that share an id with another record, since one would
// replace the other.
func (p *Posts) checkReplies() error {
	texts := map[string]string{}
	nestedIn := map[string]string{}
	for _, row := range p.Sample {
		for _, r := range append([]reply{{Row: row}}, p.replies(row)...) {
			m, err := p.message(r.Row)
			if err != nil {
				return err
			}
			if r.list != "" {
				nestedIn[m.ID] = r.list
				p.Reading = "replies"
			}
			if text, seen := texts[m.ID]; seen && text != m.Text && nestedIn[m.ID] != "" && p.hasID(r.Row) {
				return p.wrap(fmt.Errorf("the replies in %q share ids with other records, such as %.40q: "+
					"pass --id-field %s to number them all", nestedIn[m.ID], m.ID, record.PositionID))
			}
			texts[m.ID] = m.Text
		}
	}
	return nil
}

func (p *Posts) hasID(row Row) bool {
	id, _ := p.Fields.ReadID(row.Fields, nil)
	return p.spellID(id) != ""
}

// sameShape tells a reply from a poll's option or an attachment, which can have a text too.
func (p *Posts) sameShape(parent, child record.Row, list string) bool {
	has := func(row record.Row, path string) bool {
		_, found := row.Get(path)
		return found
	}
	hasText := slices.ContainsFunc(p.Fields.Text, func(path string) bool { return has(child, path) })
	joined := slices.ContainsFunc(p.Fields.Text,
		func(path string) bool { return strings.Contains("."+path, "."+list+".") })
	if !hasText || joined { // A text field that crosses the list makes its texts a part of the parent's.
		return false
	}
	if slices.ContainsFunc(replyLists, func(name string) bool { return record.SameName(name, list) }) ||
		has(child, list) {
		return true
	}
	plain, shared := 0, 0
	for _, field := range parent {
		if field.Value.Type != gjson.JSON {
			plain++
			if has(child, field.Name) {
				shared++
			}
		}
	}
	return shared >= 3 && 4*shared >= 3*plain
}
