package registry

import (
	"fmt"
	"math/big"
	"slices"
	"time"

	"github.com/go-faster/jx"
	"github.com/google/uuid"
	"github.com/twmb/avro"
)

func compileAvro(text string, sources []source) (toJSON, error) {
	// Names are not checked, since producers differ in which they allow.
	anyName := avro.WithLaxNames(func(string) error { return nil })
	var named avro.SchemaCache
	for _, s := range sources {
		if _, err := named.Parse(s.text, anyName); err != nil {
			return nil, fmt.Errorf("%s: %w", s.name, err)
		}
	}
	parsed, err := named.Parse(text, anyName)
	if err != nil {
		return nil, err
	}
	// For the schema "bytes", serializers write the bytes without their length.
	onlyBytes := parsed.Root().Type == "bytes"
	return func(body []byte) ([]byte, error) {
		var value any
		if onlyBytes {
			value = body
		} else if rest, err := parsed.Decode(body, &value, avro.AliasInput()); err != nil || len(rest) > 0 {
			return nil, errMismatch
		}
		var e jx.Encoder
		e.Grow(len(body) + 256)
		err := writeAvro(&e, value)
		return e.Bytes(), err
	}, nil
}

// writeAvro takes each of the types that the library decodes to. A union is its branch's value.
func writeAvro(e *jx.Encoder, value any) error {
	switch v := value.(type) {
	case nil:
		e.Null()
	case string:
		e.Str(v)
	case bool:
		e.Bool(v)
	case int32:
		e.Int32(v)
	case int64:
		e.Int64(v)
	case float32:
		writeFloat(e, float64(v), 32)
	case float64:
		writeFloat(e, v, 64)
	case []byte:
		writeBytes(e, v)
	case [16]byte:
		e.Str(uuid.UUID(v).String())
	case *big.Rat:
		writeDecimal(e, v)
	case time.Time:
		writeTime(e, v)
	case time.Duration:
		writeClock(e, v)
	case avro.Duration:
		e.Str(v.String())
	case []any:
		e.ArrStart()
		defer e.ArrEnd()
		for _, element := range v {
			if err := writeAvro(e, element); err != nil {
				return err
			}
		}
	case map[string]any:
		return writeAvroObject(e, v)
	default:
		return fmt.Errorf("it holds a %T, which has no JSON form: give the field another type", v)
	}
	return nil
}

// writeAvroObject sorts the members, so that a whole key always gives the same id.
func writeAvroObject(e *jx.Encoder, object map[string]any) error {
	names := make([]string, 0, 16)
	for name := range object {
		names = append(names, name)
	}
	slices.Sort(names)
	e.ObjStart()
	defer e.ObjEnd()
	for _, name := range names {
		e.FieldStart(name)
		if err := writeAvro(e, object[name]); err != nil {
			return err
		}
	}
	return nil
}
