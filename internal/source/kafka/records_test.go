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
		"nothing new":                 {from: 5, next: 5},
		"a batch that starts earlier": {5, 7, []protocol.RecordReader{ordinary(3, 3, 4, 5, 6)}, nil, []int64{5, 6}},
		"two empty batches":           {5, 21, []protocol.RecordReader{ordinary(4), ordinary(20)}, nil, nil},
		"a batch whose tail is gone":  {5, 6, []protocol.RecordReader{ordinary(3, 3, 4)}, nil, nil},
		"an abort that began long since": {5, 8, []protocol.RecordReader{
			transactional(1, 5), marker(1, 6), ordinary(7, 7),
		}, []fetch.ResponseTransaction{{ProducerID: 1}}, []int64{7}},
		"commit, abort, commit, beside another producer": {0, 8,
			[]protocol.RecordReader{
				transactional(1, 0), marker(1, 1), transactional(1, 2), transactional(2, 3), marker(1, 4),
				transactional(1, 5), marker(2, 6), marker(1, 7),
			},
			[]fetch.ResponseTransaction{{ProducerID: 1, FirstOffset: 2}}, []int64{0, 3, 5}},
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
	g := guard{limit: 100, topics: map[string]*suspicion{}}
	for i, step := range []struct {
		topic    string // "" is a quiet moment
		messages []*pipeline.Message
		pass     int
		stop     bool
	}{
		{"a", bad(99), 0, false}, {"a", []*pipeline.Message{{Payload: []byte("ok"), Text: "ok"}}, 100, false},
		{"a", bad(5000), 5000, false},
		{"b", bad(19), 0, false}, {"", nil, 19, false}, {"b", bad(1), 0, false}, {"", nil, 0, true},
		{"c", bad(100), 0, true},
	} {
		read := g.release
		if step.topic != "" {
			read = func() ([]*pipeline.Message, error) { return g.filter(step.topic, step.messages) }
		}
		if pass, err := read(); len(pass) != step.pass || (err != nil) != step.stop {
			t.Errorf("step %d: %d pass, %v", i, len(pass), err)
		}
	}
}
