package record

import (
	"bytes"
	"slices"

	"github.com/tidwall/gjson"
)

// Removal is what a record of Debezium's says has been removed from its table.
type Removal int

// The values of Removal.
const (
	NoRemoval Removal = iota
	RowDeleted
	TableTruncated
)

// RemovalIn reads a value that is not nil, with or without Connect's schema and Debezium's envelope.
func RemovalIn(value []byte) Removal {
	row, _ := Parse(value) // What is no object removes nothing, unless it is null.
	if spellsTombstone(value, row) || markedDeleted(row) {
		return RowDeleted
	}
	if payload, wrapped := connectPayload(row); wrapped {
		row = members(payload)
	}
	if !row.exact("source").IsObject() {
		return NoRemoval
	}
	switch row.exact("op").Str {
	case "d":
		return RowDeleted
	case "t":
		return TableTruncated
	default:
		return NoRemoval
	}
}

// spellsTombstone reports whether a value, parsed as row, is the null that Connect's JSON converter writes for a
// tombstone with a schema. By default that is all that ExtractNewRecordState leaves of a delete.
func spellsTombstone(value []byte, row Row) bool {
	if payload, wrapped := connectPayload(row); wrapped {
		return payload.Type == gjson.Null
	}
	return bytes.Equal(value, []byte("null"))
}

// markedDeleted reports whether ExtractNewRecordState has rewritten a delete as this row. Its fields are then the
// deleted post's, or the defaults of its columns.
func markedDeleted(row Row) bool {
	const marker = "__deleted"
	if payload, wrapped := connectPayload(row); wrapped {
		return payload.Get(marker).String() == "true"
	}
	return row.exact(marker).String() == "true"
}

// connectPayload returns the content of a row that Connect's JSON converter has written with its schema.
func connectPayload(row Row) (payload gjson.Result, wrapped bool) {
	if len(row) != 2 {
		return payload, false
	}
	payload = row.exact("payload")
	return payload, payload.Exists() && row.exact("schema").IsObject()
}

// exact returns the field with just this name. Get would take a user's "deleted" for "__deleted".
func (r Row) exact(name string) gjson.Result {
	if i := slices.IndexFunc(r, func(f Field) bool { return f.Name == name }); i >= 0 {
		return r[i].Value
	}
	return gjson.Result{}
}
