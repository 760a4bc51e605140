package archive

import (
	"errors"
	"io"
	"math"
	"math/big"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"
	"github.com/tidwall/gjson"

	"github.com/modpipe/modpipe/internal/source/record"
)

// parquetColumn is a leaf column. Its name is its dotted path.
type parquetColumn struct {
	name     string
	repeated bool
	logical  format.LogicalTypeValue
}

func (f *File) parquetRows(in *os.File) (rows, error) {
	stat, err := in.Stat()
	if err != nil {
		return nil, err
	}
	original := io.NewSectionReader(in, 0, stat.Size())
	f.done = 0
	return func(yield func(Row) bool) error {
		refusal := f.readParquet(original, yield)
		if refusal == nil {
			return nil
		}
		plain, err := f.plainCopy(original)
		if _, onDisk := errors.AsType[*os.PathError](err); onDisk || errors.Is(err, errUnsupportedCodec) {
			return err
		} else if err != nil {
			return refusal
		}
		return f.readParquet(plain, yield)
	}, nil
}

// readParquet yields the rows after the first f.done.
func (f *File) readParquet(in *io.SectionReader, yield func(Row) bool) (err error) {
	defer recoverDamage(&err)
	file, err := parquet.OpenFile(in, in.Size(), parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil && strings.Contains(err.Error(), "DecryptionConfig") {
		return errors.New("it is encrypted: write it again without encryption")
	} else if err != nil {
		return damaged(err)
	}
	f.total = file.NumRows()
	columns := parquetColumns(file)
	number := int64(0)
	each := func(values parquet.Row) bool {
		if number++; number <= f.done {
			return true
		}
		fields := make(record.Row, 0, len(columns))
		for i, cells := range values.Range {
			fields = append(fields, record.Field{Name: columns[i].name, Value: columns[i].read(cells)})
		}
		f.done = number
		return yield(Row{Fields: fields, Raw: fields.JSON(), Line: number})
	}
	for _, group := range file.RowGroups() {
		if group.NumRows() == 0 {
			continue
		}
		if more, err := readRowGroup(group, each); !more {
			return err
		}
	}
	return nil
}

func parquetColumns(file *parquet.File) []parquetColumn {
	var columns []parquetColumn
	for _, path := range file.Schema().Columns() {
		leaf, _ := file.Schema().Lookup(path...) // The path is the schema's own.
		c := parquetColumn{repeated: leaf.MaxRepetitionLevel > 0}
		if c.repeated { // Drop the levels that only spell out a list.
			path = slices.DeleteFunc(slices.Clone(path), func(s string) bool {
				return slices.Contains([]string{"list", "element", "item", "array", "bag"}, s)
			})
		}
		if logical := leaf.Node.Type().LogicalType(); logical != nil {
			c.logical = logical.Value
		}
		c.name = strings.Join(path, ".")
		columns = append(columns, c)
	}
	return columns
}

func readRowGroup(group parquet.RowGroup, each func(parquet.Row) bool) (more bool, err error) {
	reader := group.Rows()
	defer reader.Close()
	buffer := make([]parquet.Row, 64)
	for {
		n, err := reader.ReadRows(buffer)
		for _, values := range buffer[:n] {
			if !each(values) {
				return false, nil
			}
		}
		if errors.Is(err, io.EOF) {
			return true, nil
		} else if err != nil {
			return false, damaged(err)
		}
	}
}

func (c parquetColumn) read(values []parquet.Value) gjson.Result {
	if !c.repeated {
		return c.scalar(values[0])
	}
	var elements []string
	for _, v := range values {
		if !v.IsNull() {
			elements = append(elements, record.Raw(c.scalar(v)))
		}
	}
	return gjson.Parse("[" + strings.Join(elements, ",") + "]")
}

func (c parquetColumn) scalar(v parquet.Value) gjson.Result {
	text := func(s string) gjson.Result { return gjson.Result{Type: gjson.String, Str: s} }
	stamp := func(t time.Time) gjson.Result { return text(t.UTC().Format(time.RFC3339Nano)) }
	if v.IsNull() {
		return gjson.Parse("null")
	}
	switch logical := c.logical.(type) {
	case *format.TimestampType:
		switch logical.Unit.Value.(type) {
		case *format.MilliSeconds:
			return stamp(time.UnixMilli(v.Int64()))
		case *format.MicroSeconds:
			return stamp(time.UnixMicro(v.Int64()))
		default:
			return stamp(time.Unix(0, v.Int64()))
		}
	case *format.DateType:
		return stamp(time.Unix(int64(v.Int32())*86400, 0))
	case *format.UUIDType:
		if id, err := uuid.FromBytes(v.ByteArray()); err == nil {
			return text(id.String())
		}
	case *format.DecimalType:
		return gjson.Parse(decimal(v, int(logical.Scale)))
	case *format.IntType:
		if !logical.IsSigned && v.Kind() == parquet.Int32 {
			return gjson.Parse(strconv.FormatUint(uint64(v.Uint32()), 10))
		} else if !logical.IsSigned {
			return gjson.Parse(strconv.FormatUint(v.Uint64(), 10))
		}
	}
	switch v.Kind() {
	case parquet.ByteArray, parquet.FixedLenByteArray:
		return text(string(v.ByteArray()))
	case parquet.Int96: // Spark's timestamp: nanoseconds, then the Julian day
		const unixEpochDay = 2440588
		parts := v.Int96()
		return stamp(time.Unix((int64(parts[2])-unixEpochDay)*86400, int64(parts[1])<<32|int64(parts[0])))
	case parquet.Float:
		return float(float64(v.Float()), 32)
	case parquet.Double:
		return float(v.Double(), 64)
	default:
		return gjson.Parse(v.String())
	}
}

// float uses an exponent where digits may have been lost, so that such an id is noticed.
func float(n float64, bits int) gjson.Result {
	switch {
	case math.IsNaN(n) || math.IsInf(n, 0):
		return gjson.Parse("null")
	case n == math.Trunc(n) && math.Abs(n) < 1<<53:
		return gjson.Parse(strconv.FormatFloat(n, 'f', 0, 64))
	default:
		return gjson.Parse(strconv.FormatFloat(n, 'g', -1, bits))
	}
}

func decimal(v parquet.Value, scale int) string {
	n := new(big.Int)
	switch v.Kind() {
	case parquet.Int32:
		n.SetInt64(int64(v.Int32()))
	case parquet.Int64:
		n.SetInt64(v.Int64())
	default:
		b := v.ByteArray()
		n.SetBytes(b)
		if len(b) > 0 && b[0] >= 0x80 {
			n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*len(b))))
		}
	}
	scale = min(max(scale, 0), 100)
	return new(big.Rat).SetFrac(n, new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(scale)), nil)).FloatString(scale)
}
