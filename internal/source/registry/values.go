package registry

import (
	"bytes"
	"math"
	"math/big"
	"strconv"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/go-faster/jx"
)

// This file writes the values that JSON has no type for, alike for Avro and Protobuf.

// writeBytes writes text as text, since a post in base64 would be scored as harmless.
func writeBytes(e *jx.Encoder, data []byte) {
	binary := func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }
	if utf8.Valid(data) && !bytes.ContainsFunc(data, binary) {
		e.ByteStr(data)
	} else {
		e.Base64(data)
	}
}

func writeFloat(e *jx.Encoder, f float64, bits int) {
	if math.IsNaN(f) || math.IsInf(f, 0) {
		e.Null()
	} else {
		e.RawStr(strconv.FormatFloat(f, 'f', -1, bits))
	}
}

func writeDecimal(e *jx.Encoder, r *big.Rat) {
	digits, _ := r.FloatPrec() // A decimal's digits always end.
	e.RawStr(r.FloatString(digits))
}

func writeTime(e *jx.Encoder, t time.Time) { e.Str(t.UTC().Format(time.RFC3339Nano)) }

func writeClock(e *jx.Encoder, sinceMidnight time.Duration) {
	e.Str(time.Time{}.Add(sinceMidnight).Format("15:04:05.999999999"))
}
