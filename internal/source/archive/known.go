package archive

import (
	"cmp"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

// This file applies the table in exports.go.

var exportSigns = func() map[string]*regexp.Regexp {
	compiled := map[string]*regexp.Regexp{}
	for _, e := range exports {
		for _, sign := range e.signs {
			compiled[sign] = regexp.MustCompile(sign)
		}
	}
	return compiled
}()

// findRecords sets where the records lie: as the options say, or else as the export that head shows.
func (f *File) findRecords(head string) {
	f.records = f.opts.Records
	for i, e := range exports {
		differs := func(sign string) bool { return !exportSigns[sign].MatchString(head) }
		wanted := f.opts.Array == "" && f.records == "" ||
			f.records != "" && (endsIn(e.records, f.records) || endsIn(f.records, e.records))
		if e.signs != nil && wanted && !slices.ContainsFunc(e.signs, differs) {
			f.export = &exports[i]
			if f.records == "" {
				f.records = e.records
			}
			return
		}
	}
}

// recognise returns the export that the file's first rows are of, or nil.
func (f *File) recognise() *export {
	present := func(field string) bool {
		return slices.ContainsFunc(f.Sample, func(row Row) bool {
			if strings.Contains(field, "=") {
				return record.Selects([]string{field}, row.Fields)
			}
			value, _ := row.Fields.Get(field)
			return value.Type != gjson.Null && value.Raw != "[]"
		})
	}
	for i := range exports {
		e := &exports[i]
		absent := slices.ContainsFunc(e.has, func(field string) bool { return !present(field) })
		if (e.signs == nil || e == f.export) && !absent && !slices.ContainsFunc(e.lacks, present) {
			return e
		}
	}
	return nil
}

// adopt takes an export's settings for the fields that no flag gave, and says so.
func (p *Posts) adopt(e *export) {
	f, defaults := &p.Fields, record.Defaults()
	known := *e
	known.where = nil
	p.known = &known
	var chosen []string
	choose := func(flag string, isDefault, offered bool, value string) bool {
		take := offered && isDefault && !p.given(flag)
		if take {
			chosen = append(chosen, fmt.Sprintf("--%s %q", flag, value))
		}
		return take
	}
	choose("records", p.opts.Records == "", e.records != "", e.records)
	if choose("id-field", f.ID == defaults.ID, p.Has(e.id), e.id) {
		f.ID = e.id
	} else {
		known.scope = ""
	}
	if choose("text-field", slices.Equal(f.Text, defaults.Text), e.text != nil, strings.Join(e.text, ",")) {
		f.Text = e.text
	} else {
		known.text = nil
	}
	if choose("time-field", f.Time == defaults.Time, p.Has(e.time), e.time) {
		f.Time = e.time
	}
	// A flag's condition replaces only those on the same field.
	for _, condition := range e.where {
		field := func(s string) string { return strings.TrimSuffix(strings.Split(s, "=")[0], "!") }
		same := func(given string) bool { return record.SameName(field(condition), field(given)) }
		if choose("where", !slices.ContainsFunc(f.Where, same), true, condition) {
			known.where = append(known.where, condition)
		}
	}
	if e.markup && (f.HTML || p.given("html")) {
		known.plain, known.convert = nil, nil
	}
	p.note("this is an export of %s, so it is read as plain text with %s (flags override these)",
		e.name, cmp.Or(strings.Join(chosen, " "), "the given flags"))
}

// prepare converts the fields of a row.
func (e *export) prepare(row record.Row) record.Row {
	if e.convert == nil {
		return row
	}
	row = slices.Clone(row)
	for i, field := range row {
		if convert := e.convert[field.Name]; convert != nil {
			row[i].Value = convert(field.Value)
		}
	}
	return row
}

// finish completes a message that was filled from a row of the file at path.
func (e *export) finish(m *pipeline.Message, row record.Row, path string) {
	if e.text != nil && m.Problem != nil && m.Problem.Reason == "missing_text" {
		m.Problem = nil // It is a sticker, a photo or the like.
	}
	if e.plain != nil && m.Problem == nil {
		m.Text = e.plain(m.Text)
	}
	scope, _ := row.Get(e.scope)
	if e.scope == folder {
		scope = record.Cell("", folderOf(path)).Value
	}
	if m.ID != "" && record.Scalar(scope) != "" {
		m.ID = record.Scalar(scope) + "/" + m.ID
	}
}

func folderOf(path string) string {
	whole, _ := filepath.Abs(path) // Without a working folder, the id has no scope.
	return filepath.Base(filepath.Dir(whole))
}
