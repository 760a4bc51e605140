package export

import (
	"encoding/csv"
	"io"

	"github.com/modpipe/modpipe/internal/db"
)

// SampleCSV writes posts to label, with an empty column label to fill in.
func SampleCSV(w io.Writer, drawn []db.Drawn) error {
	table := [][]string{{"source", "id", "category", "label", "weight", "text"}}
	for _, d := range drawn {
		table = append(table,
			[]string{Cell(d.Source), Cell(d.ID), Cell(d.Category), "", number(d.Weight), Cell(d.Text)})
	}
	return csv.NewWriter(w).WriteAll(table)
}
