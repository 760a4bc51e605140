package registry

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-faster/jx"
	"github.com/twmb/avro"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// maxScale keeps a record from asking for a number with a billion digits.
const maxScale = 1000

// writeMessage differs from protojson in that 64-bit integers stay numbers, and bytes that are text stay text.
// A field that is not set is null if it can tell, and else has its zero value.
func writeMessage(e *jx.Encoder, m protoreflect.Message) error {
	if misfits(m) {
		return errMismatch
	}
	if known, err := writeWellKnown(e, m); known {
		return err
	}
	e.ObjStart()
	defer e.ObjEnd()
	fields := m.Descriptor().Fields()
	for i := range fields.Len() {
		field := fields.Get(i)
		e.FieldStart(string(field.Name()))
		if field.HasPresence() && !field.HasDefault() && !m.Has(field) {
			e.Null()
		} else if err := writeField(e, field, m.Get(field)); err != nil {
			return err
		}
	}
	return nil
}

// misfits reports whether a declared field came with another type. The library sets such a field aside, which would
// make a post look blank.
func misfits(m protoreflect.Message) bool {
	for unknown := m.GetUnknown(); len(unknown) > 0; {
		number, _, size := protowire.ConsumeField(unknown)
		if size < 0 || m.Descriptor().Fields().ByNumber(number) != nil {
			return true
		}
		unknown = unknown[size:]
	}
	return false
}

func writeField(e *jx.Encoder, field protoreflect.FieldDescriptor, value protoreflect.Value) error {
	members := map[string]protoreflect.Value{}
	switch {
	case field.IsMap():
		for key, member := range value.Map().Range {
			members[key.String()] = member
		}
	case isPrintedMap(field):
		entry := field.Message().Fields()
		for i := range value.List().Len() {
			pair := value.List().Get(i).Message()
			members[pair.Get(entry.Get(0)).String()] = pair.Get(entry.Get(1))
		}
	case field.IsList():
		e.ArrStart()
		defer e.ArrEnd()
		for i := range value.List().Len() {
			if err := writeSingle(e, field, value.List().Get(i)); err != nil {
				return err
			}
		}
		return nil
	default:
		return writeSingle(e, field, value)
	}
	e.ObjStart()
	defer e.ObjEnd()
	for _, name := range slices.Sorted(maps.Keys(members)) {
		e.FieldStart(name)
		if err := writeSingle(e, field.Message().Fields().Get(1), members[name]); err != nil {
			return err
		}
	}
	return nil
}

// isPrintedMap recognises a map that has lost its mapEntryOption.
func isPrintedMap(field protoreflect.FieldDescriptor) bool {
	entry := field.Message()
	if !field.IsList() || entry == nil || entry.Fields().Len() != 2 {
		return false
	}
	key, value := entry.Fields().Get(0), entry.Fields().Get(1)
	return strings.EqualFold(string(entry.Name()), strings.ReplaceAll(string(field.Name()), "_", "")+"Entry") &&
		key.Name() == "key" && key.Message() == nil && !key.IsList() &&
		value.Name() == "value" && value.Cardinality() != protoreflect.Repeated
}

func writeSingle(e *jx.Encoder, field protoreflect.FieldDescriptor, value protoreflect.Value) error {
	switch field.Kind() {
	case protoreflect.MessageKind, protoreflect.GroupKind:
		return writeMessage(e, value.Message())
	case protoreflect.StringKind:
		e.Str(value.String())
	case protoreflect.BytesKind:
		writeBytes(e, value.Bytes())
	case protoreflect.FloatKind:
		writeFloat(e, value.Float(), 32)
	case protoreflect.DoubleKind:
		writeFloat(e, value.Float(), 64)
	case protoreflect.EnumKind:
		if named := field.Enum().Values().ByNumber(value.Enum()); named != nil {
			e.Str(string(named.Name()))
		} else {
			e.Int32(int32(value.Enum()))
		}
	default: // Booleans and integers print as JSON spells them.
		e.RawStr(value.String())
	}
	return nil
}

// writeWellKnown writes the messages that stand for a plain value, and reports whether m is one.
func writeWellKnown(e *jx.Encoder, m protoreflect.Message) (known bool, err error) {
	fields := m.Descriptor().Fields()
	number := func(name protoreflect.Name) int64 {
		if field := fields.ByName(name); field != nil {
			switch n := m.Get(field).Interface().(type) {
			case int32:
				return int64(n)
			case int64:
				return n
			}
		}
		return 0
	}
	switch m.Descriptor().FullName() {
	case "google.protobuf.Timestamp":
		writeTime(e, time.Unix(number("seconds"), number("nanos")))
	case "google.type.Date":
		e.Str(fmt.Sprintf("%04d-%02d-%02d", number("year"), number("month"), number("day")))
	case "google.type.TimeOfDay":
		seconds := (number("hours")*60+number("minutes"))*60 + number("seconds")
		writeClock(e, time.Duration(seconds)*time.Second+time.Duration(number("nanos")))
	case "confluent.type.Decimal":
		field, scale := fields.ByName("value"), number("scale")
		if field == nil || field.Kind() != protoreflect.BytesKind || field.IsList() || max(scale, -scale) > maxScale {
			return true, errMismatch
		}
		writeDecimal(e, avro.RatFromBytes(m.Get(field).Bytes(), int(scale)))
	case "google.protobuf.StringValue", "google.protobuf.BytesValue", "google.protobuf.BoolValue",
		"google.protobuf.Int32Value", "google.protobuf.Int64Value", "google.protobuf.UInt32Value",
		"google.protobuf.UInt64Value", "google.protobuf.FloatValue", "google.protobuf.DoubleValue":
		if fields.Len() != 1 {
			return false, nil
		}
		return true, writeField(e, fields.Get(0), m.Get(fields.Get(0)))
	case "google.protobuf.Struct", "google.protobuf.Value", "google.protobuf.ListValue", "google.protobuf.Duration":
		json, marshalErr := protojson.Marshal(m.Interface())
		// A value that protojson refuses, such as NaN, is written field by field, and does not cost the post.
		if marshalErr == nil {
			e.Raw(json)
		}
		return marshalErr == nil, nil
	default:
		return false, nil
	}
	return true, nil
}
