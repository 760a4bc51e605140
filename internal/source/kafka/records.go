package kafka

import (
	"cmp"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/fetch"
)

// maxSourceBytes keeps a header from making a key that Postgres cannot index.
const maxSourceBytes = 200

type rawRecord struct {
	offset     int64
	time       time.Time
	key, value []byte
	archive    bool
	source     string
}

// readRecords calls each for the committed records from the offset from, and returns where the next fetch starts.
func readRecords(r *fetch.ResponsePartition, from int64, each func(rawRecord) error) (next int64, err error) {
	stream, ok := r.RecordSet.Records.(*protocol.RecordStream)
	if !ok || len(stream.Records) == 0 {
		return from, nil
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
	next = from + 1
	for _, batch := range stream.Records {
		skip := false
		switch b := batch.(type) {
		case *protocol.ControlBatch:
			begin(b.BaseOffset)
			delete(aborting, b.ProducerID)
			skip = true
			next = max(next, b.BaseOffset+1)
		case *protocol.RecordBatch:
			begin(b.BaseOffset)
			skip = b.Attributes.Transactional() && aborting[b.ProducerID]
			next = max(next, b.BaseOffset+1)
		}
		for {
			rec, err := batch.ReadRecord()
			if errors.Is(err, io.EOF) {
				break
			}
			if err != nil {
				return from, err
			}
			raw, err := copyRecord(rec)
			if err == nil && !skip && raw.offset >= from {
				err = each(raw)
			}
			if err != nil {
				return from, err
			}
			next = max(next, raw.offset+1)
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
		if h.Key == archiveHeader && len(h.Value) <= maxSourceBytes {
			raw.archive = true
			raw.source = string(h.Value)
		}
	}
	return raw, err
}
