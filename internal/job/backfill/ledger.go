package backfill

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/pipeline"
)

// mark says how a row ended. Its low five bits are one of the first four constants, or for a stored row more: they
// rise with its highest score. Marks are stored, so their meaning must never change.
type mark byte

const (
	markOpen mark = iota
	markSkipped
	markDead
	markStored

	markState mark = 1<<5 - 1
	// markWitness is on a post that was drawn at random, and that the order by risk has not come to yet.
	markWitness    mark = 1 << 5
	markIncomplete mark = 1 << 6
	markFlagged    mark = 1 << 7
)

func markOf(o *pipeline.Outcome) mark {
	c := countOf(o)
	switch {
	case c.Dead > 0:
		return markDead
	case c.Stored == 0:
		return markSkipped
	}
	top := 0.0
	for _, s := range o.Result.Scores {
		if s.Assessed {
			top = max(top, s.Value)
		}
	}
	m := markStored + mark(top*float64(markState-markStored))
	return m | markIncomplete*mark(c.Incomplete) | markFlagged*mark(c.Flagged)
}

func (m mark) stored() bool { return m&markState >= markStored }

// topScore is a stored row's highest score, rounded down.
func (m mark) topScore() float64 {
	return float64(m&markState-markStored) / float64(markState-markStored)
}

func (m mark) count() (c db.RowCounts) {
	switch {
	case m.stored():
		c = db.RowCounts{Stored: 1, Flagged: int64(m / markFlagged),
			Incomplete: int64(m & markIncomplete / markIncomplete)}
	case m == markDead:
		c.Dead = 1
	case m == markSkipped:
		c.Skipped = 1
	}
	return c
}

// partRows is how many marks are saved together.
const partRows = 1 << 16

// ledger is the progress of a file whose rows finish in any order: a checkpoint's prefix, and a mark for each row.
type ledger struct {
	*file
	laneID int64
	mu     sync.Mutex
	marks  []mark
	// changed holds the parts that are not saved, and beyond counts the finished rows after the prefix.
	changed map[int]bool
	beyond  db.RowCounts
}

func openLedger(ctx context.Context, f *file) (*ledger, error) {
	l := &ledger{file: f, laneID: f.lane(), changed: map[int]bool{}}
	err := db.ReadMarks(ctx, f.cfg.Pool, f.point, func(part int, marks []byte) {
		l.grow(part*partRows + len(marks))
		for i, m := range marks {
			row := part*partRows + i
			if l.marks[row] = mark(m); int64(row) >= f.point.Rows() {
				l.beyond = l.beyond.Plus(mark(m).count())
			}
		}
	})
	f.resumed = f.point.Plus(l.beyond)
	return l, err
}

// grow makes room for that many rows.
func (l *ledger) grow(rows int) {
	l.marks = append(l.marks, make([]mark, max(rows-len(l.marks), 0))...)
}

// at returns a row's mark, and whether the row is still to be sent. Rows count from 0.
func (l *ledger) at(row int) (m mark, open bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.grow(row + 1)
	return l.marks[row], l.marks[row] == markOpen && int64(row) >= l.point.Rows()
}

func (l *ledger) set(row int, m mark) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.marks[row] == markOpen {
		l.beyond = l.beyond.Plus(m.count())
	}
	l.marks[row] = m
	l.changed[row/partRows] = true
}

func (l *ledger) counts() db.RowCounts {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.point.Plus(l.beyond)
}

// end adds the rows beyond the prefix to the file's counts, for the result. Nothing may be saved afterwards.
func (l *ledger) end() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.point.RowCounts = l.point.Plus(l.beyond)
}

// save stores the changed marks, and moves the prefix over the finished rows. The file must have been read once.
func (l *ledger) save(ctx context.Context, running bool) error {
	l.mu.Lock()
	var passed db.RowCounts
	for _, m := range l.marks[min(l.point.Rows(), int64(len(l.marks))):] {
		if m == markOpen {
			break
		}
		passed = passed.Plus(m.count())
	}
	l.point.RowCounts, l.beyond = l.point.Plus(passed), l.beyond.Minus(passed)
	l.point.Finished = l.point.Rows() >= int64(len(l.marks))
	l.point.Running = running && !l.point.Finished
	l.point.Progress = min(float64(l.point.Rows()+l.beyond.Rows())/float64(max(len(l.marks), 1)), 1)
	point, inOrder := l.point, l.beyond.Rows() == 0 && l.cfg.Order != Riskiest
	parts := map[int][]byte{}
	for part := range l.changed {
		for _, m := range l.marks[part*partRows : min((part+1)*partRows, len(l.marks))] {
			parts[part] = append(parts[part], byte(m))
		}
	}
	clear(l.changed)
	l.mu.Unlock()

	err := db.SaveCheckpoint(ctx, l.cfg.Pool, point)
	if err == nil && (point.Finished || inOrder) {
		return db.DropMarks(ctx, l.cfg.Pool, point)
	}
	for _, part := range slices.Sorted(maps.Keys(parts)) {
		if err == nil {
			err = db.SaveMarks(ctx, l.cfg.Pool, point, part, parts[part])
		}
		if err != nil {
			l.mu.Lock()
			l.changed[part] = true
			l.mu.Unlock()
		}
	}
	return err
}
