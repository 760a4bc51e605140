package archive

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/modpipe/modpipe/internal/source/record"
)

// This file settles the fields by a file's first rows.

var (
	obviousText = []string{
		"body", "content", "comment", "message", "tweet", "full_text", "selftext", "comment_text", "tweet_text",
	}
	obviousTime = []string{"created_utc", "timestamp", "created", "date"}
)

func (p *Posts) resolve() error {
	if err := p.checkFlags(); err != nil {
		return err
	}
	quiet := *p.File
	quiet.opts.Notify = nil
	generic := &Posts{File: &quiet, Fields: p.Fields}
	if e := p.recognise(); e != nil {
		p.adopt(e)
	}
	if err := p.settle(); err != nil {
		return err
	}
	if p.known != nil && (generic.settle() != nil || !p.readsAs(generic)) {
		p.Reading = p.known.name
	}
	if p.IDs.respelled {
		p.readsOtherwise("ids")
	}
	if slices.ContainsFunc(p.Sample, func(row Row) bool { return record.IsPrintedTime(p.timeOf(row)) }) {
		p.readsOtherwise("times")
	}
	if p.known != nil && p.known.scope == folder {
		p.Reading += " in " + folderOf(p.path) // The same bytes in another folder are other posts.
	}
	return p.checkReplies()
}

// checkFlags refuses flags that the format has no use for, since they show that the user expects another.
func (p *Posts) checkFlags() error {
	f, defaults := p.Fields, record.Defaults()
	f.Keep = nil // It says nothing of where the post is, and may be meant for other files of the run.
	namesFields := !slices.Equal(f.Text, defaults.Text) || p.given("text-field") || len(f.Lacking(nil)) > 0 ||
		f.ID == defaults.ID && p.given("id-field") || p.given("time-field") && f.Time != "" || len(f.Where) > 0
	switch {
	case f.Keyed():
		return errors.New("a file has no Kafka key: point --id-field at one of its fields")
	case p.opts.Records != "" && p.records == "":
		return p.wrap(noPosts{fmt.Errorf("--records is for JSON and XML, and this is read as %s: leave the flag out, "+
			"or pass --format", p.Format)})
	case p.Format == "text" && p.opts.Format != "text" && namesFields:
		return p.wrap(noPosts{errors.New("a field flag was given, but no fields were found in it: " +
			"pass --format or --columns, or --format text if each line is a post")})
	}
	return nil
}

func (p *Posts) given(flag string) bool { return p.Fields.Given != nil && p.Fields.Given(flag) }

// readsAs reports whether the first rows give the same posts in both.
func (p *Posts) readsAs(other *Posts) bool {
	return !slices.ContainsFunc(p.Sample, func(row Row) bool {
		a, errA := p.message(row)
		b, errB := other.message(row)
		return errA != nil || errB != nil || a.ID != b.ID || a.Text != b.Text || !a.CreatedAt.Equal(b.CreatedAt)
	})
}

// fillObvious takes a text and a time field with another usual name, where the default one is absent.
func (p *Posts) fillObvious() {
	defaults := record.Defaults()
	f := &p.Fields
	if p.Format == "text" {
		f.Text = defaults.Text
	}
	if slices.Equal(f.Text, defaults.Text) && !p.Has(f.Text[0]) {
		if i := slices.IndexFunc(obviousText, p.holdsText); i >= 0 {
			f.Text = obviousText[i : i+1]
			p.note(`there is no field "text"; using %q (--text-field picks another)`, f.Text[0])
		} else if slices.ContainsFunc(f.Image, p.Has) && len(p.Sample[0].Fields) <= 3 {
			f.Text = nil // This archive holds only images.
		}
	}
	if f.Time == defaults.Time && !p.Has(f.Time) {
		if i := slices.IndexFunc(obviousTime, p.holdsTimes); i >= 0 {
			f.Time = obviousTime[i]
			p.note(`there is no field "created_at"; taking times from %q (--time-field picks another)`, f.Time)
		}
	}
}

// requireText checks the text fields. A file that has none of them holds no posts.
func (p *Posts) requireText() error {
	anyText := slices.ContainsFunc(p.Fields.Text, p.Has)
	readable := slices.ContainsFunc(p.Sample, func(row Row) bool { return row.Problem == nil })
	for _, path := range p.Fields.Text {
		if !p.Has(path) && anyText && p.sparse() {
			continue
		}
		if err := p.Require("--text-field", path); err != nil && !anyText && readable {
			return noPosts{err}
		} else if err != nil {
			return err
		}
	}
	return nil
}

// sparse reports whether the format lets a record leave fields out.
func (f *File) sparse() bool { return strings.HasPrefix(f.Format, "json") || f.Format == "xml" }

// settle checks the fields against the first rows, and learns how ids are written.
func (p *Posts) settle() (err error) {
	defaults := record.Defaults()
	f := &p.Fields
	knownText := p.known != nil && p.known.text != nil
	if !knownText {
		p.fillObvious()
		err = p.requireText()
	}
	for _, path := range f.WherePaths() {
		if !p.sparse() || len(p.Sample) < sampleRows { // Otherwise a later record may have the field.
			err = cmp.Or(err, p.Require("--where", path))
		}
	}
	if f.ID != record.PositionID && (f.ID != defaults.ID || p.Has(f.ID)) {
		err = cmp.Or(err, p.Require("--id-field", f.ID))
	}
	if f.Time != defaults.Time && f.Time != "" {
		err = cmp.Or(err, p.Require("--time-field", f.Time))
	}
	if err != nil {
		return err
	}
	expected := func(path string) bool { return p.Has(path) || knownText && slices.Contains(f.Text, path) }
	if absent := slices.DeleteFunc(f.Lacking(nil), expected); len(absent) > 0 {
		p.note("its first rows have no field %s; check the spelling against %s", strings.Join(absent, ", "),
			p.Sample[0].Fields.Paths())
	}
	if p.IDs, err = p.File.IDs(*f); err != nil {
		return err
	}
	if !p.IDs.Present && f.ID != record.PositionID && p.Format != "text" && !knownText {
		p.note("there is no field %q; rows get ids from their position (--id-field names a field)", f.ID)
	}
	for _, row := range p.Sample {
		m, err := p.message(row)
		if err != nil {
			return err
		}
		p.salt = cmp.Or(p.salt, m.Text)
		if !f.HTML && !knownText && !p.given("html") && record.LooksLikeHTML(m.Text) {
			p.note("the text at line %d looks like HTML, and is scored as it is; "+
				"--html would score what a reader sees", row.Line)
		}
	}
	return nil
}

func (p *Posts) holdsText(path string) bool {
	return slices.ContainsFunc(p.Sample, func(row Row) bool {
		value, _ := row.Fields.Get(path)
		return value.Type == gjson.String
	})
}

func (p *Posts) holdsTimes(path string) bool {
	return p.Has(path) && !slices.ContainsFunc(p.Sample, func(row Row) bool {
		value, _ := row.Fields.Get(path)
		_, err := record.ParseTime(record.Scalar(value), p.Fields.DateOrder)
		return err != nil && !errors.Is(err, record.ErrAmbiguousDate)
	})
}
