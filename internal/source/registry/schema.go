package registry

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/url"
	"slices"
	"strconv"

	"github.com/google/uuid"
)

const (
	guidsPath = "/schemas/guids/"
	// maxReferences bounds the schemas that one schema draws on.
	maxReferences = 500
)

// errMismatch stands for a library's error, which could quote the record.
var errMismatch = errors.New("the bytes do not fit it: mend the producer, " +
	"or check that --schema-registry is the producer's")

// schemaID holds either a number or a GUID.
type schemaID struct {
	number uint32
	guid   uuid.UUID
}

// unframe splits data into a schema's id and the rest. A frame is a zero byte and a positive number of four bytes,
// or a byte 1 and a GUID.
func unframe(data []byte) (id schemaID, body []byte, framed bool) {
	switch {
	case len(data) >= 5 && data[0] == 0:
		id.number = binary.BigEndian.Uint32(data[1:])
		return id, data[5:], 0 < id.number && id.number <= math.MaxInt32
	case len(data) >= 17 && data[0] == 1:
		// Chat messages can start with a byte 1 too, but a GUID does not read as text.
		isText := !slices.ContainsFunc(data[1:17], func(b byte) bool { return b < ' ' || b > '~' })
		return schemaID{guid: uuid.UUID(data[1:17])}, data[17:], !isText
	default:
		return id, nil, false
	}
}

func (id schemaID) String() string {
	if id.number == 0 {
		return id.guid.String()
	}
	return strconv.FormatUint(uint64(id.number), 10)
}

func (id schemaID) path() string {
	if id.number == 0 {
		return guidsPath + id.String()
	}
	return "/schemas/ids/" + id.String()
}

// toJSON reads what follows a frame.
type toJSON func(body []byte) ([]byte, error)

// schema is a compiled schema, or else says in err why it cannot be compiled.
type schema struct {
	format string
	toJSON toJSON
	err    error
}

// source is the text of a schema that another one refers to by name.
type source struct {
	name, text string
}

// schema keeps what it has compiled, since an id never changes its meaning. A missing schema is asked for again.
func (c *Client) schema(ctx context.Context, id schemaID) (*schema, error) {
	if s, found := c.schemas.Get(id); found {
		return s, s.err
	}
	doc, err := c.document(ctx, id.path())
	if err != nil {
		return nil, err
	}
	var sources []source
	if doc.Type != "JSON" {
		if sources, err = c.sources(ctx, doc, map[reference]bool{}); err != nil {
			return nil, err
		}
	}
	s := compile(ctx, doc, sources)
	if ctx.Err() != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, ctx.Err())
	}
	c.schemas.Add(id, s)
	return s, s.err
}

// sources returns all that doc refers to and that has not been seen, each after what it refers to itself.
func (c *Client) sources(ctx context.Context, doc document, seen map[reference]bool) ([]source, error) {
	var sources []source
	for _, ref := range doc.References {
		if seen[ref] {
			continue
		}
		seen[ref] = true
		if len(seen) > maxReferences {
			return nil, fmt.Errorf("it refers to over %d other schemas: simplify it", maxReferences)
		}
		// Old records can still need a version that was deleted softly.
		path := fmt.Sprintf("/subjects/%s/versions/%d?deleted=true", url.PathEscape(ref.Subject), ref.Version)
		referred, err := c.document(ctx, path)
		if err != nil {
			return nil, fmt.Errorf("it refers to version %d of the subject %q, and %w", ref.Version, ref.Subject, err)
		}
		earlier, err := c.sources(ctx, referred, seen)
		if err != nil {
			return nil, err
		}
		sources = append(sources, earlier...)
		sources = append(sources, source{name: ref.Name, text: referred.Text})
	}
	return sources, nil
}

func compile(ctx context.Context, doc document, sources []source) *schema {
	s := &schema{}
	switch doc.Type {
	case "", "AVRO":
		s.format = "Avro"
		s.toJSON, s.err = compileAvro(doc.Text, sources)
	case "PROTOBUF":
		s.format = "Protobuf"
		s.toJSON, s.err = compileProtobuf(ctx, doc.Text, sources)
	case "JSON":
		// The value is JSON already, and a post that breaks its schema's rules still needs moderating.
		s.format = "JSON Schema"
		s.toJSON = func(body []byte) ([]byte, error) { return body, nil }
	default:
		s.err = fmt.Errorf("its type is %.40q, not Avro, Protobuf or JSON Schema", doc.Type)
	}
	if s.err != nil {
		s.err = fmt.Errorf("the schema itself cannot be read (%w): register a mended one", s.err)
	}
	return s
}
