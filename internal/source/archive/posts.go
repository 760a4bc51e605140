package archive

import (
	"cmp"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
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
	// known is the export whose settings were adopted, or nil.
	known *export
	// waiting holds the replies of the last row that have not been returned.
	waiting []reply
	// selected is set once a row has met Fields.Where.
	selected bool
	shared   idCheck
	// importing is set if the rows are about posts. Fields.Text then names what they say of them.
	importing bool
}

// withWanted tells the formats which names mark a header or a row.
func withWanted(opts Options, fields record.Fields) Options {
	opts.Wanted = slices.Concat(fields.Text, []string{fields.ID}, obviousText, fields.Image)
	opts.text = slices.Concat(fields.Text, obviousText)
	return opts
}

// posts checks fields against the first rows of an unpacked file, so that a wrong flag stops it before anything is
// sent.
func (f *File) posts(fields record.Fields) (*Posts, error) {
	if err := f.start(); err != nil {
		return nil, err
	}
	p := &Posts{File: f, Fields: fields}
	err := p.resolve()
	if broken := cmp.Or(f.fault, f.err); broken != nil && errors.Is(err, ErrNoPosts) {
		return nil, f.wrap(broken) // Only a whole file can be said to hold no posts.
	}
	return p, err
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
			hint = " (--columns names the columns of a file without a header)" + f.headerHint()
		} else if slices.ContainsFunc(f.Sample[i].Fields, listsObjects) {
			hint = " (--records names a list whose elements are the posts)"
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
	if count > 1 && !f.sparse() {
		return f.wrap(fmt.Errorf("%d columns are named %q: rename all but one", count, path))
	}
	return nil
}

// headerHint names a row that was taken for data, though it holds a name that marks a header.
func (f *File) headerHint() string {
	for _, row := range f.Sample[:min(len(f.Sample), maxTitleRows)] {
		for _, field := range row.Fields {
			if f.namesText(field.Value.Str) {
				return fmt.Sprintf(". If %s, which holds %q, is the header, delete the rows above it",
					f.Position(row), field.Value.Str)
			}
		}
	}
	return ""
}

func listsObjects(field record.Field) bool {
	return field.Value.IsArray() && field.Value.Get("0").IsObject()
}

// Skip passes over n rows.
func (p *Posts) Skip(n int64) error {
	for ; p.seq < n; p.seq++ {
		if _, err := p.nextRow(); err != nil {
			return err
		}
	}
	return nil
}

// nextRow returns each row of the file, followed by the replies in it.
func (p *Posts) nextRow() (row Row, err error) {
	if len(p.waiting) > 0 {
		row = p.waiting[0].Row
		p.note("the records in %q have the shape of posts, so they are read too", p.waiting[0].list)
		p.waiting = p.waiting[1:]
	} else if row, err = p.File.Next(); err == nil {
		p.waiting = p.replies(row)
		err = p.checkIDs(&p.shared, row, p.waiting)
	}
	p.selected = p.selected || err == nil && record.Selects(p.Fields.Where, row.Fields)
	if errors.Is(err, io.EOF) && !p.selected {
		p.note("no row meets --where %q, so all were skipped; check the spelling and case", p.Fields.Where)
	}
	return row, err
}

// Next returns the next post, or io.EOF.
// Version.Seq is the row's number; the rest of Version, and Source, are the caller's to set.
func (p *Posts) Next() (*pipeline.Message, error) {
	row, err := p.nextRow()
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
	timeErr := p.fill(m, row.Fields)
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

func (p *Posts) fill(m *pipeline.Message, fields record.Row) (timeErr error) {
	if p.known == nil {
		return p.Fields.Fill(m, fields)
	}
	if record.Selects(p.known.where, fields) {
		timeErr = p.Fields.Fill(m, p.known.prepare(fields))
		p.known.finish(m, fields, p.path)
	}
	return timeErr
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
	if p.input.Rereadable {
		again, err := p.input.openFile(p.opts.Quiet())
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
