package archive

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
	"github.com/pierrec/lz4/v4"
)

// The Parquet library refuses some valid files: those with the older LZ4 codec, with a compressed page that is empty,
// or with a metadata key that has no value. This file makes a copy that it takes, without compression or metadata.

const (
	parquetMagic = "PAR1"
	maxPageBytes = 1 << 30
)

var errUnsupportedCodec = errors.New("write it again with Snappy or zstd")

// bareFooter, bareGroup, bareChunk and bareColumn hold only what is needed to find the values.
type bareFooter struct {
	Version   int32                  `thrift:"1,required"`
	Schema    []format.SchemaElement `thrift:"2,required"`
	NumRows   int64                  `thrift:"3,required"`
	RowGroups []bareGroup            `thrift:"4,required"`
}

type bareGroup struct {
	Chunks  []bareChunk `thrift:"1,required"`
	Size    int64       `thrift:"2,required"`
	NumRows int64       `thrift:"3,required"`
}

type bareChunk struct {
	Offset int64      `thrift:"2,required"`
	Column bareColumn `thrift:"3,required"`
}

type bareColumn struct {
	Type             format.Type             `thrift:"1,required"`
	Encodings        []format.Encoding       `thrift:"2,required"`
	Path             []string                `thrift:"3,required"`
	Codec            format.CompressionCodec `thrift:"4,required"`
	NumValues        int64                   `thrift:"5,required"`
	PlainSize        int64                   `thrift:"6,required"`
	Size             int64                   `thrift:"7,required"`
	DataOffset       int64                   `thrift:"9,required"`
	DictionaryOffset int64                   `thrift:"11,optional"`
}

// parquetCopier writes the pages of in to out.
type parquetCopier struct {
	in       *io.SectionReader
	out      io.Writer
	written  int64
	protocol thrift.CompactProtocol
}

// plainCopy returns the copy, which lasts until the file is closed.
func (f *File) plainCopy(in *io.SectionReader) (_ *io.SectionReader, err error) {
	defer recoverDamage(&err)
	tmp, err := os.CreateTemp("", "modpipe-*")
	if err != nil {
		return nil, err
	}
	f.closers = append(f.closers, func() { _, _ = tmp.Close(), os.Remove(tmp.Name()) })
	c := parquetCopier{in: in, out: tmp}
	err = c.copyFile()
	return io.NewSectionReader(tmp, 0, c.written), err
}

func (c *parquetCopier) write(parts ...[]byte) error {
	for _, part := range parts {
		if _, err := c.out.Write(part); err != nil {
			return err
		}
		c.written += int64(len(part))
	}
	return nil
}

func (c *parquetCopier) readFooter() (footer bareFooter, err error) {
	var tail [8]byte
	end := c.in.Size() - int64(len(tail))
	if _, err := c.in.ReadAt(tail[:], end); err != nil {
		return footer, err
	}
	size := int64(binary.LittleEndian.Uint32(tail[:]))
	if string(tail[4:]) != parquetMagic || size > end {
		return footer, errors.New("the footer is missing")
	}
	data := make([]byte, size)
	if _, err := c.in.ReadAt(data, end-size); err != nil {
		return footer, err
	}
	err = thrift.NewDecoder(c.protocol.NewReaderFromBytes(data)).Decode(&footer)
	return footer, err
}

func (c *parquetCopier) copyFile() error {
	footer, err := c.readFooter()
	if err != nil {
		return err
	}
	if err := c.write([]byte(parquetMagic)); err != nil {
		return err
	}
	for _, group := range footer.RowGroups {
		for i := range group.Chunks {
			if err := c.copyColumn(&group.Chunks[i].Column); err != nil {
				return err
			}
		}
	}
	data, err := thrift.Marshal(&c.protocol, &footer)
	if err != nil {
		return err
	}
	return c.write(data, binary.LittleEndian.AppendUint32(nil, uint32(len(data))), []byte(parquetMagic))
}

// copyColumn goes by the count of values, since old writers got the size wrong. It points column at the copy.
func (c *parquetCopier) copyColumn(column *bareColumn) error {
	from := column.DataOffset
	if column.DictionaryOffset > 0 && column.DictionaryOffset < from {
		from = column.DictionaryOffset
	}
	r := bufio.NewReader(io.NewSectionReader(c.in, from, c.in.Size()-from))
	start := c.written
	for left := column.NumValues; left > 0; {
		var header format.PageHeader
		if err := thrift.NewDecoder(c.protocol.NewReader(r)).Decode(&header); err != nil {
			return err
		}
		if err := c.copyPage(r, header, column.Codec); err != nil {
			return err
		}
		left -= int64(header.DataPageHeader.V.NumValues) + int64(header.DataPageHeaderV2.V.NumValues)
	}
	column.Codec = format.Uncompressed
	column.DataOffset = start
	column.DictionaryOffset = 0
	column.Size = c.written - start
	column.PlainSize = column.Size
	return nil
}

func (c *parquetCopier) copyPage(r io.Reader, header format.PageHeader, codec format.CompressionCodec) error {
	if int64(header.CompressedPageSize) > c.in.Size() || header.UncompressedPageSize > maxPageBytes {
		return errors.New("a page is too large")
	}
	page := make([]byte, header.CompressedPageSize)
	if _, err := io.ReadFull(r, page); err != nil {
		return err
	}
	if header.CRC != 0 && uint32(header.CRC) != crc32.ChecksumIEEE(page) {
		return errors.New("a page does not match its checksum")
	}
	// The levels at the start of a version 2 page are never compressed.
	v2 := header.DataPageHeaderV2.V
	levels := v2.DefinitionLevelsByteLength + v2.RepetitionLevelsByteLength
	values := page[levels:]
	if len(values) > 0 && (!v2.IsCompressed.Valid || v2.IsCompressed.V) {
		var err error
		if values, err = decompressPage(codec, values, int(header.UncompressedPageSize-levels)); err != nil {
			return err
		}
	}
	header.CRC = 0
	header.CompressedPageSize = levels + int32(len(values))
	header.UncompressedPageSize = header.CompressedPageSize
	data, err := thrift.Marshal(&c.protocol, &header)
	if err != nil {
		return err
	}
	return c.write(data, page[:levels], values)
}

func decompressPage(codec format.CompressionCodec, page []byte, size int) ([]byte, error) {
	plain := make([]byte, size)
	switch codec {
	case format.Lz4, format.Lz4Raw:
		if decompressHadoop(page, plain) {
			return plain, nil
		}
		n, err := lz4.UncompressBlock(page, plain)
		return plain[:n], err
	case format.Uncompressed, format.Snappy, format.Gzip, format.Brotli, format.Zstd:
		return parquet.LookupCompressionCodec(codec).Decode(plain, page)
	default:
		return nil, fmt.Errorf("it is compressed with %s, which is not supported: %w", codec, errUnsupportedCodec)
	}
}

// decompressHadoop reports whether page is in Hadoop's framing, and fills plain exactly. A frame is its plain size,
// and then LZ4 blocks that each follow their own size.
func decompressHadoop(page, plain []byte) bool {
	takeSize := func() int {
		if len(page) < 4 {
			return -1
		}
		size := int(binary.BigEndian.Uint32(page))
		page = page[4:]
		return size
	}
	for len(page) > 0 {
		left := takeSize()
		if left < 0 || left > len(plain) {
			return false
		}
		for left > 0 {
			size := takeSize()
			if size <= 0 || size > len(page) {
				return false
			}
			n, err := lz4.UncompressBlock(page[:size], plain[:left])
			if err != nil {
				return false
			}
			page, plain = page[size:], plain[n:]
			left -= n
		}
	}
	return len(plain) == 0
}
