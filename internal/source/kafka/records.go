package kafka

import (
	"cmp"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/fetch"

	"github.com/modpipe/modpipe/pipeline"
)

// maxSourceBytes keeps a header from making a key that Postgres cannot index.
const maxSourceBytes = 200

type rawRecord struct {
	offset     int64
	epoch      int32
	time       time.Time
	key, value []byte
	archive    bool
	source     string
	// keyFrame and valueFrame hold the headers that name a schema.
	keyFrame, valueFrame []byte
	trace                pipeline.Trace
}

// readRecords calls each for the committed records from the offset from. It returns where the next fetch starts,
// with the epoch of the last batch.
func readRecords(r *fetch.ResponsePartition, from int64, each func(rawRecord) error) (next place, err error) {
	start := place{offset: from, epoch: noEpoch}
	stream, ok := r.RecordSet.Records.(*protocol.RecordStream)
	if !ok || len(stream.Records) == 0 {
		return start, nil
	}
	aborts := r.AbortedTransactions
	slices.SortFunc(aborts, func(a, b fetch.ResponseTransaction) int {
		return cmp.Compare(a.FirstOffset, b.FirstOffset)
	})
	aborting := map[int64]bool{}
	begin := func(offset int64) {
		for ; len(aborts) > 0 && aborts[0].FirstOffset <= offset; aborts = aborts[1:] {
			aborting[aborts[0].ProducerID] = true
		}
	}

	// Compaction can empty a batch or its tail, and kafka-go hides where a batch ends. But a whole batch came
	// back, so the offset from has been seen, whether or not it still holds a record.
	next = place{offset: from + 1, epoch: noEpoch}
	for _, batch := range stream.Records {
		skip := false
		switch b := batch.(type) {
		case *protocol.ControlBatch:
			begin(b.BaseOffset)
			delete(aborting, b.ProducerID)
			skip = true
			next = place{offset: max(next.offset, b.BaseOffset+1), epoch: b.PartitionLeaderEpoch}
		case *protocol.RecordBatch:
			begin(b.BaseOffset)
			skip = b.Attributes.Transactional() && aborting[b.ProducerID]
			next = place{offset: max(next.offset, b.BaseOffset+1), epoch: b.PartitionLeaderEpoch}
		}
		for {
			rec, err := batch.ReadRecord()
			if errors.Is(err, io.EOF) {
				break
			}
			if err != nil {
				return start, err
			}
			raw, err := copyRecord(rec)
			raw.epoch = next.epoch
			if err == nil && !skip && raw.offset >= from {
				err = each(raw)
			}
			if err != nil {
				return start, err
			}
			next.offset = max(next.offset, raw.offset+1)
		}
	}
	return next, nil
}

// copyRecord frees the record's pages. A null value stays nil, and an empty one does not.
func copyRecord(rec *protocol.Record) (raw rawRecord, err error) {
	read := func(b protocol.Bytes) []byte {
		if b == nil {
			return nil
		}
		defer b.Close()
		data := make([]byte, b.Len())
		_, readErr := io.ReadFull(b, data)
		err = cmp.Or(err, readErr)
		return data
	}
	raw = rawRecord{offset: rec.Offset, time: rec.Time, key: read(rec.Key), value: read(rec.Value)}
	for _, h := range rec.Headers {
		raw.noteHeader(h)
	}
	return raw, err
}
