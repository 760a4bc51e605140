package store

import (
	"encoding/binary"
	"math"

	"github.com/modpipe/modpipe/pipeline"
)

// A cached result takes about 160 bytes: the format, flagged, the revision and the model, then for
// each category its index (or unknownCategory and its name), a byte of flags, and the score.
const (
	cacheFormat     = 1
	unknownCategory = 0xff
)

func encodeResult(r *pipeline.Result) []byte {
	b := make([]byte, 0, 160)
	b = append(b, cacheFormat, bit(r.Flagged))
	b = appendString(binary.BigEndian.AppendUint32(b, uint32(r.Revision)), r.Model)
	for _, s := range r.Scores {
		if i, ok := categoryIndex(s.Category); ok {
			b = append(b, byte(i))
		} else {
			b = appendString(append(b, unknownCategory), s.Category)
		}
		b = append(b, bit(s.Assessed)|byte(s.Flag)<<1|byte(s.Applied)<<3)
		b = binary.BigEndian.AppendUint64(b, math.Float64bits(s.Value))
	}
	return b
}

// decodeResult returns nil for an entry that it cannot read, which makes it a miss.
func decodeResult(b []byte) *pipeline.Result {
	if len(b) < 6 || b[0] != cacheFormat {
		return nil
	}
	r := &pipeline.Result{Flagged: b[1] == 1, Revision: int(binary.BigEndian.Uint32(b[2:]))}
	r.Model, b = cutString(b[6:])
	if len(b) == 0 {
		return nil
	}
	r.Scores = make([]pipeline.Score, 0, len(b)/10)
	anyUnknown := false
	for len(b) > 0 {
		var name string
		switch i := int(b[0]); {
		case i == unknownCategory:
			name, b = cutString(b[1:])
			anyUnknown = true
		case i < len(categories):
			name = categories[i]
			b = b[1:]
		default:
			return nil
		}
		if len(b) < 9 {
			return nil
		}
		r.Scores = append(r.Scores, pipeline.Score{
			Category: name, Value: math.Float64frombits(binary.BigEndian.Uint64(b[1:])),
			Assessed: b[0]&1 == 1, Flag: pipeline.Flag(b[0] >> 1 & 3), Applied: pipeline.Applied(b[0] >> 3),
		})
		b = b[9:]
	}
	if anyUnknown { // Earlier releases took a respelled category for an unknown one.
		r.Scores = MergeRespelled(r.Scores)
	}
	return r
}

func bit(on bool) byte {
	if on {
		return 1
	}
	return 0
}

func appendString(b []byte, s string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

func cutString(b []byte) (s string, rest []byte) {
	length, n := binary.Uvarint(b)
	if n <= 0 || length > uint64(len(b)-n) {
		return "", nil
	}
	return string(b[n : n+int(length)]), b[n+int(length):]
}
