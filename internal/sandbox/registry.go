package sandbox

import (
	"encoding/json"
	"net/http"
	"sync"
	"sync/atomic"
)

// Schema is what a Schema Registry answers about one schema.
type Schema struct {
	// Type is "PROTOBUF", "JSON", or empty for Avro.
	Type       string            `json:"schemaType,omitempty"`
	Text       string            `json:"schema"`
	References []SchemaReference `json:"references,omitempty"`
}

// SchemaReference names a schema that another one draws on.
type SchemaReference struct {
	Name    string `json:"name"`
	Subject string `json:"subject"`
	Version int    `json:"version"`
}

// Registry is an http.Handler that stands in for the reading routes of a Schema Registry.
type Registry struct {
	// Authorization, if set, is the header that each request must have.
	Authorization string
	// Fault, unless it is 0, is the status of every answer.
	Fault   atomic.Int32
	schemas sync.Map
}

// Put serves a schema at a path such as /schemas/ids/1.
func (r *Registry) Put(path string, schema Schema) { r.schemas.Store(path, schema) }

func (r *Registry) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	schema, found := r.schemas.Load(req.URL.Path)
	switch fault := r.Fault.Load(); {
	case fault != 0:
		w.WriteHeader(int(fault))
	case req.Header.Get("Authorization") != r.Authorization:
		http.Error(w, `{"error_code":401,"message":"Unauthorized"}`, http.StatusUnauthorized)
	case req.URL.Path == "/schemas/types":
		_ = json.NewEncoder(w).Encode([]string{"JSON", "PROTOBUF", "AVRO"}) // The client may have left.
	case found:
		_ = json.NewEncoder(w).Encode(schema) // The client may have left.
	default:
		http.Error(w, `{"error_code":40403,"message":"Schema not found"}`, http.StatusNotFound)
	}
}
