package kafka

import (
	"slices"
	"testing"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/fetch"

	"github.com/modpipe/modpipe/pipeline"
)

func records(offsets ...int64) protocol.RecordReader {
	list := make([]protocol.Record, len(offsets))
	for i, offset := range offsets {
		list[i] = protocol.Record{Offset: offset, Value: protocol.NewBytes([]byte("v"))}
	}
	return protocol.NewRecordReader(list...)
}

func ordinary(base int64, offsets ...int64) protocol.RecordReader {
	return &protocol.RecordBatch{BaseOffset: base, ProducerID: -1, Records: records(offsets...)}
}

func transactional(producer int64, offsets ...int64) protocol.RecordReader {
	return &protocol.RecordBatch{
		Attributes: protocol.Transactional,
		BaseOffset: offsets[0],
		ProducerID: producer,
		Records:    records(offsets...),
	}
}

func marker(producer, offset int64) protocol.RecordReader {
	return &protocol.ControlBatch{BaseOffset: offset, ProducerID: producer, Records: records(offset)}
}

func TestOnlyCommittedRecordsAreRead(t *testing.T) {
	for name, c := range map[string]struct {
		from, next int64
		batches    []protocol.RecordReader
		aborted    []fetch.ResponseTransaction
		want       []int64
	}{
		"nothing new": {from: 5, next: 5},
		"a batch that starts earlier": {
			from: 5, next: 7, batches: []protocol.RecordReader{ordinary(3, 3, 4, 5, 6)}, want: []int64{5, 6},
		},
		"two empty batches": {
			from: 5, next: 21, batches: []protocol.RecordReader{ordinary(4), ordinary(20)},
		},
		"a batch whose tail is gone": {from: 5, next: 6, batches: []protocol.RecordReader{ordinary(3, 3, 4)}},
		"an abort that began long since": {
			from: 5, next: 8,
			batches: []protocol.RecordReader{
				transactional(1, 5), marker(1, 6), ordinary(7, 7),
			},
			aborted: []fetch.ResponseTransaction{{ProducerID: 1}}, want: []int64{7},
		},
		"commit, abort, commit, beside another producer": {
			from: 0, next: 8,
			batches: []protocol.RecordReader{
				transactional(1, 0), marker(1, 1), transactional(1, 2), transactional(2, 3), marker(1, 4),
				transactional(1, 5), marker(2, 6), marker(1, 7),
			},
			aborted: []fetch.ResponseTransaction{{ProducerID: 1, FirstOffset: 2}}, want: []int64{0, 3, 5},
		},
	} {
		var got []int64
		reply := &fetch.ResponsePartition{
			AbortedTransactions: c.aborted,
			RecordSet:           protocol.RecordSet{Records: &protocol.RecordStream{Records: c.batches}},
		}
		next, err := readRecords(reply, c.from, func(r rawRecord) error { got = append(got, r.offset); return nil })
		if err != nil || next.offset != c.next || !slices.Equal(got, c.want) {
			t.Errorf("%s: read %v, next %d, %v", name, got, next.offset, err)
		}
	}
}

func TestTheGuardStopsOnlyATopicThatWasNeverReadable(t *testing.T) {
	bad := func(n int) []*pipeline.Message {
		return slices.Repeat([]*pipeline.Message{{Problem: &pipeline.Problem{}, Payload: []byte("x")}}, n)
	}
	const quiet = "a quiet moment"
	g := guard{limit: 100, topics: map[string]*suspicion{}}
	for i, step := range []struct {
		topic    string
		messages []*pipeline.Message
		pass     int
		stop     bool
	}{
		{topic: "a", messages: bad(99), pass: 0},
		{topic: "a", messages: []*pipeline.Message{{Payload: []byte("ok"), Text: "ok"}}, pass: 100},
		{topic: "a", messages: bad(5000), pass: 5000},
		{topic: "b", messages: bad(19), pass: 0},
		{topic: quiet, pass: 19},
		{topic: "b", messages: bad(1), pass: 0},
		{topic: quiet, pass: 0, stop: true},
		{topic: "c", messages: bad(100), pass: 0, stop: true},
	} {
		read := g.release
		if step.topic != quiet {
			read = func() ([]*pipeline.Message, error) { return g.filter(step.topic, step.messages) }
		}
		if pass, err := read(); len(pass) != step.pass || (err != nil) != step.stop {
			t.Errorf("step %d: %d pass, %v", i, len(pass), err)
		}
	}
}
