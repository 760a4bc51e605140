package archive

import (
	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

// Subjects reads rows that say something about posts, such as labels, and finds the ids that a backfill gave those.
type Subjects struct {
	// IDField is the one in use, which may be that of a known export.
	IDField string
	posts   *Posts
}

// Subjects takes a nested record for a reply if it has one of the fields in values.
func (f *File) Subjects(idField string, values, where []string) (*Subjects, error) {
	p := &Posts{File: f, Fields: record.Fields{ID: idField, Text: values, Where: where}, importing: true}
	if e := f.recognise(); e != nil {
		p.known = &export{nested: e.nested}
		if idField == record.Defaults().ID && f.Has(e.id) {
			p.Fields.ID, p.known.scope = e.id, e.scope
		}
	}
	err := f.Require("--id-field", p.Fields.ID)
	if err == nil {
		p.IDs, err = f.IDs(p.Fields)
	}
	if err == nil {
		err = p.checkReplies()
	}
	return &Subjects{IDField: p.Fields.ID, posts: p}, err
}

// Next returns each row of the file followed by its replies, and then io.EOF.
func (s *Subjects) Next() (Row, error) { return s.posts.nextRow() }

// StoredID returns what a backfill makes of the id that is written in a row, or "" if that is no id.
func (s *Subjects) StoredID(written string, row Row) (string, error) {
	id, err := s.posts.IDs.Clean(written, row)
	m := pipeline.Message{ID: id}
	if known := s.posts.known; known != nil {
		known.finish(&m, row.Fields, s.posts.path)
	}
	return m.ID, err
}
