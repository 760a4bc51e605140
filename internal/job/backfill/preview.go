package backfill

import (
	"encoding/json"
	"slices"
	"sync"
	"time"

	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

const previewRows = 5

// Preview is what a dry run found in one file.
type Preview struct {
	Path string `json:"path"`
	archive.Info
	IDField    string       `json:"id_field"`
	TextFields []string     `json:"text_fields"`
	TimeField  string       `json:"time_field"`
	Sample     []SamplePost `json:"sample"`
}

// SamplePost is a parsed row.
type SamplePost struct {
	ID        string          `json:"id"`
	Text      string          `json:"text"`
	Images    int             `json:"images,omitempty"`
	CreatedAt time.Time       `json:"created_at,omitzero"`
	Metadata  json.RawMessage `json:"metadata,omitempty"`
	Problem   string          `json:"problem,omitempty"`
}

// previews collects the first rows of an input's files, except of those that are read like an earlier one.
type previews struct {
	mu    sync.Mutex
	found []Preview
	// file is the latest, and wanted is how many more of its rows go into the last of found.
	file   *archive.Posts
	wanted int
}

func (p *previews) add(file *archive.Posts, m *pipeline.Message) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if file != p.file {
		p.file, p.wanted = file, 0
		if preview := previewOf(file); !slices.ContainsFunc(p.found, preview.readsLike) {
			p.found, p.wanted = append(p.found, preview), previewRows
		}
	}
	if p.wanted == 0 {
		return
	}
	p.wanted--
	post := SamplePost{ID: m.ID, Text: m.Text, Images: len(m.Images), Metadata: m.Metadata}
	post.CreatedAt = m.CreatedAt.UTC()
	if m.Problem != nil {
		post.Problem = m.Position + ": " + m.Problem.Detail
	}
	last := &p.found[len(p.found)-1]
	last.Sample = append(last.Sample, post)
}

func (p *previews) list() []Preview {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.found)
}

func previewOf(file *archive.Posts) Preview {
	p := Preview{Path: file.Path(), Info: file.Info, TextFields: file.Fields.Text, IDField: record.PositionID}
	if file.IDs.Present {
		p.IDField = file.Fields.ID
	}
	if file.Has(file.Fields.Time) {
		p.TimeField = file.Fields.Time
	}
	return p
}

func (p Preview) readsLike(other Preview) bool {
	return p.Info == other.Info && p.IDField == other.IDField && p.TimeField == other.TimeField &&
		slices.Equal(p.TextFields, other.TextFields)
}
