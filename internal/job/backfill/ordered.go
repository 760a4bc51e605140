package backfill

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job"
	"github.com/modpipe/modpipe/internal/stat"
	"github.com/modpipe/modpipe/pipeline"
)

// Riskiest is the value of Config.Order that sends first what is most likely to be flagged for each token.
const Riskiest = "riskiest"

// Budget bounds a run by Tokens, or by a Part of the archive's. The zero value is no bound.
type Budget struct {
	Tokens int64
	Part   float64
}

// ordered takes all files of a run together, in rounds that grow by half. Each round reads the files twice: to rank
// their open rows, and to send the first of them.
type ordered struct {
	cfg     Config
	to      *engineDestination
	files   []*ledger
	ranks   [][]rank
	learner learner
	meter   job.Meter
	// all and open are the tokens of the archive and of its open rows.
	all, open int64
	// remaining estimates the flagged posts that were unscored when flagged had been found.
	remaining *stat.Estimate
	flagged   int64
}

func (o *ordered) run(ctx context.Context) (err error) {
	o.meter = o.cfg.Progress("the archive", o.counts().Rows())
	defer o.meter.End()
	o.cfg.Options.Notify("Reading all rows first, to count and order them.")
	if err := o.read(ctx, o.survey); err != nil {
		o.files = nil // Their rows have not been counted.
		return fmt.Errorf("%w (with --order or --budget, nothing is sent until all can be read)", err)
	}
	defer func() { err = errors.Join(err, o.save(ctx, false)) }()
	budget := o.cfg.Budget.Tokens + int64(math.Ceil(o.cfg.Budget.Part*float64(o.all)))
	if budget == 0 || o.cfg.Budget.Part == 1 {
		budget = math.MaxInt64
	}
	o.estimate()
	// The first round is small, so that learning starts early.
	first := min(max(o.all/300, 2000), 200_000)
	for left := budget; left > budget/100 || budget == math.MaxInt64; left = budget - o.to.stats().Tokens {
		tokens := left
		if spent := o.all - o.open; o.cfg.Order == Riskiest && spent < o.open { // The second half needs no order.
			tokens = min(left, max(first, spent/2))
		}
		if err := o.round(ctx, tokens); err != nil || o.unscored() == nil {
			return err
		}
	}
	return nil
}

// read shows each every row of the files, with the file's place and the row's.
func (o *ordered) read(ctx context.Context, each func(file, row int, m *pipeline.Message)) error {
	for i, l := range o.files {
		posts, err := l.reopen()
		if err != nil {
			return err
		}
		for err == nil {
			var m *pipeline.Message
			if m, err = posts.Next(); err == nil {
				each(i, int(m.Version.Seq-1), m)
				err = ctx.Err()
			}
		}
		posts.Close()
		if !errors.Is(err, io.EOF) {
			return err
		}
	}
	return nil
}

// survey counts the tokens, and learns again from the rows that earlier runs have stored.
func (o *ordered) survey(file, row int, m *pipeline.Message) {
	o.ranks[file] = append(o.ranks[file], 0)
	tokens := int64(m.Tokens())
	o.all += tokens
	if mark, open := o.files[file].at(row); open {
		o.open += tokens
	} else {
		o.teach(m, mark)
	}
}

// teach leaves the witnesses out. They stand for the unscored posts only as long as the order does not depend on them.
func (o *ordered) teach(m *pipeline.Message, mark mark) {
	if o.cfg.Order == Riskiest && mark.stored() && mark&markWitness == 0 {
		o.learner.see(m.Text, mark)
	}
}

// round sends about that many tokens. By risk, a tenth of them go to rows that are drawn at random.
func (o *ordered) round(ctx context.Context, tokens int64) error {
	byRank, byLot := new(costs), new(costs)
	random := int64(0)
	if o.cfg.Order == Riskiest && tokens < o.open {
		random = tokens / 10
		o.learner.learn()
		if err := o.read(ctx, o.ranker(byRank, byLot)); err != nil {
			return err
		}
	} else { // Rows of one rank go in file order.
		byRank[0] = o.open
		for _, ranks := range o.ranks {
			clear(ranks)
		}
	}
	ranked, drawn := byRank.upTo(tokens-random), byLot.upTo(random)
	if random == 0 {
		drawn = &allowance{}
	}
	for i, l := range o.files {
		if l.point.Finished {
			continue
		}
		if err := o.send(ctx, l, o.picker(i, ranked, drawn)); err != nil {
			return err
		}
	}
	o.estimate()
	return nil
}

func (o *ordered) ranker(byRank, byLot *costs) func(file, row int, m *pipeline.Message) {
	return func(file, row int, m *pipeline.Message) {
		mark, open := o.files[file].at(row)
		if !open && mark&markWitness == 0 || row >= len(o.ranks[file]) {
			return
		}
		tokens := int64(m.Tokens())
		r := rank(0) // A row that costs nothing goes at once.
		if tokens > 0 {
			r = riskRank(o.learner.chance(m.Text), tokens)
		}
		if o.ranks[file][row] = r; open {
			byRank[r] += tokens
			byLot[lot(o.files[file].laneID, row)] += tokens
		}
	}
}

// picker returns the function that chooses a file's rows in a round, and has their outcomes marked.
func (o *ordered) picker(file int, ranked, drawn *allowance) func(*pipeline.Message) bool {
	l, ranks, lane := o.files[file], o.ranks[file], o.files[file].laneID
	return func(m *pipeline.Message) bool {
		row := int(m.Version.Seq - 1)
		r := ranks[min(row, len(ranks)-1)] // The file may have grown.
		was, open := l.at(row)
		if was&markWitness != 0 && r < ranked.last {
			l.set(row, was&^markWitness)
			o.teach(m, was&^markWitness)
		}
		if !open {
			return false
		}
		tokens := int64(m.Tokens())
		var witness mark
		if !ranked.takes(r, tokens) {
			if !drawn.takes(lot(lane, row), tokens) {
				return false
			}
			// Half of the random rows teach instead, which finds the kinds of harm that the order passes over.
			witness = markWitness * mark(lot(^lane, row)%2)
		}
		o.open -= tokens
		m.Ack = func(outcome *pipeline.Outcome) {
			ended := markOf(outcome)
			if ended.stored() {
				ended |= witness
			}
			l.set(row, ended)
			o.teach(m, ended)
		}
		return true
	}
}

// send runs the picked rows of a file through the engine, and saves its ledger meanwhile.
func (o *ordered) send(ctx context.Context, l *ledger, pick func(*pipeline.Message) bool) error {
	if err := o.to.start(ctx); err != nil {
		return err
	}
	posts, err := l.reopen()
	if err != nil {
		return err
	}
	from := l.origin()
	from.pick = pick
	src := newSource(posts, from, db.RowCounts{})
	defer src.close()
	save := func() error {
		defer o.show()
		return l.save(ctx, true)
	}
	if err := whileSaving(5*checkpointInterval, save, func() error { return o.to.engine.Run(ctx, src) }); err != nil {
		return err
	}
	return l.save(ctx, true)
}

func (o *ordered) save(ctx context.Context, running bool) (err error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	for _, l := range o.files {
		err = errors.Join(err, l.save(ctx, running))
	}
	return err
}

func (o *ordered) counts() (c db.RowCounts) {
	for _, l := range o.files {
		c = c.Plus(l.counts())
	}
	return c
}

func (o *ordered) rows() (n int64) {
	for _, l := range o.files {
		l.mu.Lock()
		n += int64(len(l.marks))
		l.mu.Unlock()
	}
	return n
}

// add takes over a file, and closes it for now.
func (o *ordered) add(ctx context.Context, f *file) error {
	f.close()
	if f.point.Finished {
		return nil
	}
	l, err := openLedger(ctx, f)
	o.files, o.ranks = append(o.files, l), append(o.ranks, nil)
	return err
}
