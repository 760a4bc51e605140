package archive

import (
	"cmp"
	"errors"
	"fmt"
	"hash/fnv"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

var (
	obviousText = []string{
		"body", "content", "comment", "message", "tweet", "full_text", "selftext", "comment_text", "tweet_text",
	}
	obviousTime = []string{"created_utc", "timestamp", "created", "date"}
)

// Posts reads a file's rows as posts.
type Posts struct {
	*File
	// Fields are the ones in use, after the obvious ones were filled in.
	Fields record.Fields
	IDs    IDs
	// salt is the first text. It keeps the positions of different files apart, and survives appended rows.
	salt string
	seq  int64
}

// OpenPosts opens a file and checks fields against its first rows, so that a wrong flag stops it before anything is
// sent.
func OpenPosts(path string, opts Options, fields record.Fields) (*Posts, error) {
	opts.Wanted = slices.Concat(fields.Text, []string{fields.ID}, obviousText, fields.Image)
	f, err := Open(path, opts)
	if err != nil {
		return nil, err
	}
	p := &Posts{File: f, Fields: fields}
	if err := p.resolve(); err != nil {
		f.Close()
		return nil, err
	}
	return p, nil
}

// Has reports whether one of the first rows has the field.
func (f *File) Has(path string) bool {
	return slices.ContainsFunc(f.Sample, func(row Row) bool {
		_, found := row.Fields.Get(path)
		return found
	})
}

// Require returns an error that lists the file's fields, unless it has the field exactly once.
func (f *File) Require(flag, path string) error {
	i := slices.IndexFunc(f.Sample, func(row Row) bool { return row.Problem == nil })
	if i < 0 {
		return fmt.Errorf("none of the first rows can be read. At %s, %s", f.Position(f.Sample[0]),
			f.Sample[0].Problem.Detail)
	}
	if !f.Has(path) {
		hint := ""
		if f.Delimiter != "" || f.Format == "xlsx" {
			hint = " (--columns names the columns of a file without a header)"
		}
		return f.wrap(fmt.Errorf("there is no field %q. Set %s to one of: %s%s", path, flag,
			f.Sample[i].Fields.Paths(), hint))
	}
	count := 0
	for _, field := range f.Sample[i].Fields {
		if field.Name == path {
			count++
		}
	}
	if count > 1 && !strings.HasPrefix(f.Format, "json") {
		return f.wrap(fmt.Errorf("%d columns are named %q: rename all but one", count, path))
	}
	return nil
}

func (p *Posts) resolve() (err error) {
	defaults := record.Defaults()
	f := &p.Fields
	if f.Keyed() {
		return errors.New("a file has no Kafka key: point --id-field at one of its fields")
	}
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

	for _, path := range f.Text {
		// Of several text fields, a JSON record may lack some.
		if p.Has(path) || !slices.ContainsFunc(f.Text, p.Has) || !strings.HasPrefix(p.Format, "json") {
			err = cmp.Or(err, p.Require("--text-field", path))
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
	if absent := slices.DeleteFunc(f.Lacking(nil), p.Has); len(absent) > 0 {
		p.note("its first rows have no field %s; check the spelling against %s", strings.Join(absent, ", "),
			p.Sample[0].Fields.Paths())
	}
	if p.IDs, err = p.File.IDs(*f); err != nil {
		return err
	}
	if !p.IDs.Present && f.ID != record.PositionID && p.Format != "text" {
		p.note("there is no field %q; rows get ids from their position (--id-field names a field)", f.ID)
	}
	for _, row := range p.Sample {
		m, err := p.message(row)
		if err != nil {
			return err
		}
		p.salt = cmp.Or(p.salt, m.Text)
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

// Skip passes over n rows.
func (p *Posts) Skip(n int64) error {
	for ; p.seq < n; p.seq++ {
		if _, err := p.File.Next(); err != nil {
			return err
		}
	}
	return nil
}

// Next returns the next post, or io.EOF.
// Version.Seq is the row's number; the rest of Version, and Source, are the caller's to set.
func (p *Posts) Next() (*pipeline.Message, error) {
	row, err := p.File.Next()
	if err != nil {
		return nil, err
	}
	p.seq++
	return p.message(row)
}

func (p *Posts) message(row Row) (_ *pipeline.Message, err error) {
	m := &pipeline.Message{
		Position: p.Position(row),
		Payload:  row.Raw,
		Problem:  row.Problem,
		Version:  pipeline.Version{Archive: true, Seq: p.seq},
	}
	if m.Problem != nil {
		return m, nil
	}
	timeErr := p.Fields.Fill(m, row.Fields)
	if errors.Is(timeErr, record.ErrAmbiguousDate) {
		if err := p.surveyDates(row); err != nil {
			return nil, err
		}
		return p.message(row)
	}
	if timeErr != nil {
		p.note("the time at line %d cannot be read, so such rows are stored without one; "+
			"check --time-field and --date-order", row.Line)
	}
	if p.from1904 && !m.CreatedAt.IsZero() && strings.Trim(p.timeOf(row), "0123456789.") == "" &&
		strings.IndexByte(p.timeOf(row)+".", '.') == 5 {
		m.CreatedAt = m.CreatedAt.Add(1462 * 24 * time.Hour)
	}
	if m.ID, err = p.IDs.Clean(m.ID, row); m.ID == "" && record.HasContent(m) {
		h := fnv.New64a()
		fmt.Fprint(h, p.salt, m.Text, m.Images)
		m.ID = fmt.Sprintf("%d-%012x", p.seq, h.Sum64()>>16)
	}
	return m, err
}

func (p *Posts) timeOf(row Row) string {
	value, _ := row.Fields.Get(p.Fields.Time)
	return record.Scalar(value)
}

// surveyDates settles the order of day and month, if all dates in the file that tell agree.
func (p *Posts) surveyDates(ambiguous Row) error {
	orders := map[record.DateOrder]bool{}
	for _, row := range p.Sample {
		orders[record.OrderOf(p.timeOf(row))] = true
	}
	if Rereadable(p.path) {
		opts := p.opts
		opts.Notify = nil
		again, err := Open(p.path, opts)
		if err != nil {
			return err
		}
		defer again.Close()
		for row, err := again.Next(); err == nil; row, err = again.Next() { // The real pass reports any error.
			orders[record.OrderOf(p.timeOf(row))] = true
		}
	}
	switch {
	case orders[record.DayFirst] == orders[record.MonthFirst]:
		return p.wrap(fmt.Errorf("line %d has the date %q, whose %w", ambiguous.Line, p.timeOf(ambiguous),
			record.ErrAmbiguousDate))
	case orders[record.DayFirst]:
		p.Fields.DateOrder = record.DayFirst
	default:
		p.Fields.DateOrder = record.MonthFirst
	}
	p.note("reading dates as --date-order %s, the only order that fits all of them", p.Fields.DateOrder)
	return nil
}

// Rereadable reports whether path is a file that can be read twice, as a pipe cannot.
func Rereadable(path string) bool {
	stat, err := os.Stat(path)
	return path != Stdin && err == nil && stat.Mode().IsRegular()
}
