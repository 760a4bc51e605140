package archive

import (
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/modpipe/modpipe/internal/source/record"
)

// replyLists are the names under which a list holds replies, even if those have other fields than their parent.
var replyLists = []string{"replies", "children", "comments", "responses", "answers"}

// answerLists are those of them that hold, in a file of labels, what each reviewer said, unless they have a text.
var answerLists = []string{"responses", "answers"}

// reply is a record that lay in a list of another.
type reply struct {
	Row
	list   string
	parent record.Row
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
				found = append(append(found, reply{Row: row, list: name, parent: parent.Fields}), p.replies(row)...)
			}
			return true
		})
	}
	for _, field := range parent.Fields {
		search(field.Name, field.Value, 0)
	}
	return found
}

// checkReplies looks at the first rows, so that shared ids stop most files before anything is sent.
func (p *Posts) checkReplies() error {
	var first idCheck
	for _, row := range p.Sample {
		replies := p.replies(row)
		if len(replies) > 0 {
			p.Reading = "replies"
		}
		if err := p.checkIDs(&first, row, replies); err != nil {
			return err
		}
	}
	p.shared.done = first.done
	return nil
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
	named := startsOneOf(list, replyLists)
	if p.importing && startsOneOf(list, answerLists) {
		named = has(child, "text") || slices.ContainsFunc(obviousText, func(s string) bool { return has(child, s) })
	}
	if named || has(child, list) {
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
