package registry

import (
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"regexp"

	"github.com/bufbuild/protocompile"
	"github.com/go-faster/jx"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"
)

const (
	rootFile = "registered schema"
	// maxNesting is the depth at which package record refuses JSON.
	maxNesting = 100
)

// mapEntryOption is how a registry may print a map, though a compiler refuses it.
var mapEntryOption = regexp.MustCompile(`option\s+map_entry\s*=\s*true\s*;`)

func compileProtobuf(ctx context.Context, text string, sources []source) (toJSON, error) {
	texts := maps.Clone(impliedFiles)
	for _, s := range append(sources, source{name: rootFile, text: text}) {
		texts[s.name] = mapEntryOption.ReplaceAllString(s.text, "")
	}
	compiler := protocompile.Compiler{Resolver: protocompile.WithStandardImports(
		&protocompile.SourceResolver{Accessor: protocompile.SourceAccessorFromMap(texts)})}
	files, err := compiler.Compile(ctx, rootFile)
	if err != nil {
		return nil, err
	}
	return func(body []byte) ([]byte, error) {
		indexes, body, ok := messageIndexes(body)
		if !ok {
			return nil, errMismatch
		}
		message, err := unmarshalAt(files[0], indexes, body)
		if err != nil {
			return nil, err
		}
		var e jx.Encoder
		e.Grow(len(body) + 256)
		err = writeMessage(&e, message)
		return e.Bytes(), err
	}, nil
}

// messageIndexes reads the way to the message's type: a count, and then a place at each level of nesting.
// A count of 0 stands for the file's first message.
func messageIndexes(body []byte) (indexes []int64, rest []byte, ok bool) {
	count, size := binary.Varint(body)
	if size <= 0 || count < 0 || count > maxNesting {
		return nil, nil, false
	}
	rest = body[size:]
	if count == 0 {
		return []int64{0}, rest, true
	}
	for range count {
		index, size := binary.Varint(rest)
		if size <= 0 {
			return nil, nil, false
		}
		indexes = append(indexes, index)
		rest = rest[size:]
	}
	return indexes, rest, true
}

// unmarshalAt reads body as the type at indexes. Serializers disagree on whether a map's hidden entry type has a
// place among the nested types. Where that matters, the type that fits the bytes counts, and a tie is refused.
func unmarshalAt(file protoreflect.FileDescriptor, indexes []int64, body []byte) (protoreflect.Message, error) {
	var types []protoreflect.MessageDescriptor
	for _, countMaps := range []bool{true, false} {
		if t := typeAt(file, indexes, countMaps); t != nil && (len(types) == 0 || types[0] != t) {
			types = append(types, t)
		}
	}
	var fitting protoreflect.Message
	for _, t := range types {
		message := dynamicpb.NewMessage(t)
		err := proto.UnmarshalOptions{RecursionLimit: maxNesting}.Unmarshal(body, message)
		// A producer may be a field ahead of its schema, but a message with no declared field is of another type.
		if err != nil || len(message.GetUnknown()) > 0 && (len(types) > 1 || isEmpty(message)) {
			continue
		}
		if fitting != nil {
			return nil, errors.New("two of its nested messages could be meant: declare them before the map fields")
		}
		fitting = message
	}
	if fitting == nil {
		return nil, errMismatch
	}
	return fitting, nil
}

func isEmpty(m protoreflect.Message) bool {
	for range m.Range {
		return false
	}
	return true
}

// typeAt returns nil if no message is declared at indexes.
func typeAt(file protoreflect.FileDescriptor, indexes []int64, countMaps bool) protoreflect.MessageDescriptor {
	var found protoreflect.MessageDescriptor
	level := file.Messages()
	for _, index := range indexes {
		found = nil
		place := int64(0)
		for i := 0; i < level.Len() && found == nil; i++ {
			if t := level.Get(i); countMaps || !t.IsMapEntry() {
				if place == index {
					found = t
				}
				place++
			}
		}
		if found == nil || found.IsMapEntry() {
			return nil
		}
		level = found.Messages()
	}
	return found
}

// impliedFiles declares the types that serializers import without a reference, beside those of google/protobuf.
var impliedFiles = map[string]string{
	"confluent/meta.proto": `syntax = "proto3"; package confluent; import "google/protobuf/descriptor.proto";
		message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
		extend google.protobuf.FileOptions { Meta file_meta = 1088; }
		extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
		extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
		extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
		extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }`,
	"confluent/type/decimal.proto": `syntax = "proto3"; package confluent.type;
		message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }`,
	"google/type/date.proto": `syntax = "proto3"; package google.type;
		message Date { int32 year = 1; int32 month = 2; int32 day = 3; }`,
	"google/type/timeofday.proto": `syntax = "proto3"; package google.type;
		message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }`,
	"google/type/latlng.proto": `syntax = "proto3"; package google.type;
		message LatLng { double latitude = 1; double longitude = 2; }`,
	"google/type/money.proto": `syntax = "proto3"; package google.type;
		message Money { string currency_code = 1; int64 units = 2; int32 nanos = 3; }`,
}
