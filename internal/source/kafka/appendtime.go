package kafka

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"time"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/fetch"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// logAppendTime is the attribute of a batch whose records all take the broker's time. The broker writes that into the
// batch's header alone, which kafka-go skips, and leaves the producer's times in the records.
const logAppendTime protocol.Attributes = 1 << 3

// fetch sends the request, and gives the records of a LogAppendTime topic their broker's time.
func (cn *conn) fetch(req *fetch.Request) (*fetch.Response, error) {
	version := cn.versions[protocol.Fetch]
	if err := protocol.WriteRequest(cn, version, 0, clientID, req); err != nil {
		return nil, err
	}
	frame, err := cn.readFrame(maxFetchReplyBytes)
	if err != nil {
		return nil, err
	}
	_, message, err := protocol.ReadResponse(bufio.NewReader(bytes.NewReader(frame)), protocol.Fetch, version)
	if err != nil {
		return nil, err
	}
	resp, ok := message.(*fetch.Response)
	if !ok {
		return nil, errNotKafka
	}
	raw := kmsg.FetchResponse{Version: version}
	for i, t := range resp.Topics {
		for j, p := range t.Partitions {
			stream, ok := p.RecordSet.Records.(*protocol.RecordStream)
			if !ok || p.RecordSet.Attributes&logAppendTime == 0 {
				continue
			}
			if raw.Topics == nil {
				if err := raw.ReadFrom(frame[frameHeader:]); err != nil {
					return nil, err
				}
			}
			stamp(stream, appendTimes(raw.Topics[i].Partitions[j].RecordBatches))
		}
	}
	return resp, codeError(resp.ErrorCode)
}

// appendTimes returns the time in each whole batch's header, by the batch's first offset.
func appendTimes(batches []byte) map[int64]time.Time {
	const lengthAt, lengthEnd = 8, 12
	times := map[int64]time.Time{}
	for len(batches) >= lengthEnd {
		size := lengthEnd + int64(binary.BigEndian.Uint32(batches[lengthAt:]))
		if size > int64(len(batches)) {
			break
		}
		var batch kmsg.RecordBatch
		if batch.ReadFrom(batches[:size]) == nil {
			times[batch.FirstOffset] = time.UnixMilli(batch.MaxTimestamp)
		}
		batches = batches[size:]
	}
	return times
}

func stamp(stream *protocol.RecordStream, times map[int64]time.Time) {
	for _, reader := range stream.Records {
		if batch, ok := reader.(*protocol.RecordBatch); ok && batch.Attributes&logAppendTime != 0 {
			batch.Records = stampedRecords{records: batch.Records, at: times[batch.BaseOffset]}
		}
	}
}

type stampedRecords struct {
	records protocol.RecordReader
	at      time.Time
}

func (s stampedRecords) ReadRecord() (*protocol.Record, error) {
	rec, err := s.records.ReadRecord()
	if err == nil {
		rec.Time = s.at
	}
	return rec, err
}
