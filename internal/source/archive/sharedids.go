package archive

import (
	"cmp"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"slices"

	"github.com/modpipe/modpipe/internal/source/record"
)

// This file refuses nested records that share an id with another post, since one would replace the other as an edit.

// maxFlatUses is how many ids of a pipe are remembered while none of its records is nested.
const maxFlatUses = 200_000

var seed = maphash.MakeSeed()

func hashOf(s string) uint64 { return maphash.String(seed, s) }

// idUse is a record that has an id.
type idUse struct {
	// content is a hash of the text and time, and parent one of what the record lies in, or 0.
	content, parent uint64
	// row numbers the file's row that the record is, or is a reply in.
	row          int64
	reply, timed bool
}

// isOtherPost reports whether a later use of the same id is neither a copy nor an edit.
func (u idUse) isOtherPost(later idUse) bool {
	if u.parent == later.parent {
		return later.reply && u.row == later.row && u.content != later.content
	}
	// Two parents can each have a reply 1 that says "Thanks".
	return u.content != later.content || !later.timed && u.parent != 0 && later.parent != 0
}

// idCheck is what is known of a file's ids so far.
type idCheck struct {
	uses map[uint64]idUse
	rows int64
	// nested is set by the first nested record, and done once the whole file has been checked.
	nested, done bool
}

// checkIDs is called with each row and its replies. A file that can be read again is checked as a whole at its first
// nested record, so a flat one costs nothing.
func (p *Posts) checkIDs(c *idCheck, row Row, replies []reply) error {
	if c.done || p.Fields.ID == record.PositionID || p.known != nil && !p.known.nested {
		return nil
	}
	c.rows++
	nests := !c.nested && (len(replies) > 0 || row.list > 1)
	c.nested = c.nested || nests
	switch {
	case p.input.Rereadable && nests:
		c.done = true
		return p.surveyIDs()
	case p.input.Rereadable, !c.nested && c.rows > maxFlatUses:
		return nil
	case nests && c.rows > maxFlatUses+1 && len(c.uses) > 0:
		return p.wrap(fmt.Errorf("nested records start at line %d, too late to compare their ids with the earlier "+
			"ones in what can be read only once: save or unpack it to a file first", row.Line))
	default:
		return p.eachID(c.rows, row, replies, p.recordIn(c))
	}
}

// surveyIDs keeps only a hash of each id, and reads once more if some occur twice.
func (p *Posts) surveyIDs() error {
	var hashes []uint64
	err := p.eachIDOfFile(func(id string, _ idUse, _ Row) error {
		hashes = append(hashes, hashOf(id))
		return nil
	})
	slices.Sort(hashes)
	repeated := map[uint64]bool{}
	for i := 1; i < len(hashes); i++ {
		if hashes[i] == hashes[i-1] {
			repeated[hashes[i]] = true
		}
	}
	if err != nil || len(repeated) == 0 {
		return err
	}
	compare := p.recordIn(&idCheck{})
	return p.eachIDOfFile(func(id string, use idUse, row Row) error {
		if !repeated[hashOf(id)] {
			return nil
		}
		return compare(id, use, row)
	})
}

type idVisitor func(id string, use idUse, row Row) error

// recordIn returns a visitor that fails at the first id of two posts.
func (p *Posts) recordIn(c *idCheck) idVisitor {
	if c.uses == nil {
		c.uses = map[uint64]idUse{}
	}
	return func(id string, use idUse, row Row) error {
		if earlier, seen := c.uses[hashOf(id)]; seen && earlier.isOtherPost(use) {
			remedy := "pass --id-field " + record.PositionID + " to number them all, or name a field that is unique"
			if p.importing {
				remedy = "give each the id that its post is stored under, which modpipe export shows"
			}
			return p.wrap(fmt.Errorf("replies or other nested records share ids, such as %.40q at line %d: %s",
				id, row.Line, remedy))
		}
		c.uses[hashOf(id)] = use
		return nil
	}
}

func (p *Posts) eachIDOfFile(visit idVisitor) error {
	again, err := p.input.openFile(p.opts.Quiet())
	if err != nil {
		return err
	}
	defer again.Close()
	for number := int64(1); ; number++ {
		row, err := again.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := p.eachID(number, row, p.replies(row), visit); err != nil {
			return err
		}
	}
}

// eachID visits those of a row and its replies that are stored under an id of their own.
func (p *Posts) eachID(number int64, row Row, replies []reply, visit idVisitor) error {
	for i, r := range append([]reply{{Row: row}}, replies...) {
		id := p.idIn(r.Fields)
		content := ""
		for _, path := range p.Fields.Text {
			if value, found := r.Fields.Get(path); found {
				content += record.Scalar(value) + "\n"
			}
		}
		if id == "" || content == "" || !record.Selects(p.Fields.Where, r.Fields) {
			continue
		}
		when := p.timeOf(r.Row)
		use := idUse{content: hashOf(content + when), row: number, reply: i > 0, timed: when != ""}
		if use.reply {
			// Within a row, the address of its fields tells a parent without an id from the others.
			use.parent = hashOf(cmp.Or(p.idIn(r.parent), fmt.Sprintf("row %d at %p", number, r.parent)))
		} else if row.list > 0 {
			owner, _ := row.Fields.Get("parent.id")
			use.parent = hashOf("list " + cmp.Or(owner.Raw, fmt.Sprint("number ", row.list)))
		}
		if err := visit(id, use, r.Row); err != nil {
			return err
		}
	}
	return nil
}

func (p *Posts) idIn(fields record.Row) string {
	id, _ := p.Fields.ReadID(fields, nil) // A row with an invalid id is a dead letter.
	return p.spellID(id)
}
