package store

import (
	"encoding/binary"
	"slices"
	"strings"
)

// pieces is a sorted set of hashes, one for each paragraph and image of a post. Text fields are joined by an empty
// line, so it tells whether a field was part of a post, even where no text is stored.
type pieces []int64

const paragraphBreak = "\n\n"

func pieceOf(paragraph string) int64 { return TextHash(strings.TrimSpace(paragraph), nil) }

func piecesOf(text string, images []string) pieces {
	var p pieces
	for paragraph := range strings.SplitSeq(text, paragraphBreak) {
		if strings.TrimSpace(paragraph) != "" {
			p = append(p, pieceOf(paragraph))
		}
	}
	for _, image := range images {
		p = append(p, TextHash("", []string{image}))
	}
	slices.Sort(p)
	return slices.Compact(p)
}

func (p pieces) with(other pieces) pieces {
	all := slices.Concat(p, other)
	slices.Sort(all)
	return slices.Compact(all)
}

func (p pieces) hold(other pieces) bool { return len(p.with(other)) == len(p) }

// encode puts the post's text hash first, by which decodePieces knows that the pieces are still the post's.
func (p pieces) encode(textHash int64) []byte {
	data := binary.BigEndian.AppendUint64(make([]byte, 0, 8+8*len(p)), uint64(textHash))
	for _, piece := range p {
		data = binary.BigEndian.AppendUint64(data, uint64(piece))
	}
	return data
}

// decodePieces returns nil if an earlier release, which leaves the column alone, has stored an edit since.
func decodePieces(data []byte, textHash int64) pieces {
	var p pieces
	for hash := range slices.Chunk(data, 8) {
		p = append(p, int64(binary.BigEndian.Uint64(hash)))
	}
	if len(p) == 0 || p[0] != textHash {
		return nil
	}
	return p[1:]
}

// maxJoinedBytes keeps a long series of edits from growing a text without end.
const maxJoinedBytes = 2 << 20

// joinNew returns text followed by those paragraphs of more that it lacks.
func joinNew(text, more string) string {
	known := piecesOf(text, nil)
	var all []string
	if text != "" {
		all = append(all, text)
	}
	for paragraph := range strings.SplitSeq(more, paragraphBreak) {
		_, found := slices.BinarySearch(known, pieceOf(paragraph))
		if !found && strings.TrimSpace(paragraph) != "" && len(text) < maxJoinedBytes {
			all = append(all, paragraph)
		}
	}
	return strings.Join(all, paragraphBreak)
}
