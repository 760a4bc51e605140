package archive

import (
	"archive/zip"
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"path"
	"slices"
	"strings"

	"github.com/xuri/excelize/v2"
)

// formulas streams a sheet beside excelize, which shows formulas only after loading the whole sheet.
//
// Spreadsheets and their libraries take any text that starts with "=" for a formula. Such a cell has no result, and
// the formula is the text.
type formulas struct {
	decoder *xml.Decoder
	// uncomputed is set if the workbook's writer computed nothing, so that a result of 0 is a placeholder.
	uncomputed bool
	row        sheetRow
}

type sheetRow struct {
	Number int64       `xml:"r,attr"`
	Cells  []sheetCell `xml:"c"`
}

type sheetCell struct {
	Name    string  `xml:"r,attr"`
	Type    string  `xml:"t,attr"`
	Formula string  `xml:"f"`
	Result  *string `xml:"v"`
}

type workbookPart struct {
	Sheets []struct {
		Name string `xml:"name,attr"`
		Link string `xml:"id,attr"`
	} `xml:"sheets>sheet"`
	Calculation struct {
		OnLoad bool `xml:"fullCalcOnLoad,attr"`
	} `xml:"calcPr"`
}

type linksPart struct {
	Links []struct {
		ID     string `xml:"Id,attr"`
		Type   string `xml:"Type,attr"`
		Target string `xml:"Target,attr"`
	} `xml:"Relationship"`
}

// openPart finds a part as spreadsheets do, whatever its case and slashes.
func openPart(book *zip.Reader, name string) (io.ReadCloser, error) {
	for _, part := range book.File {
		if strings.EqualFold(strings.ReplaceAll(part.Name, `\`, "/"), name) {
			return part.Open()
		}
	}
	return nil, errors.New("the workbook has no part " + name)
}

func readPart[T workbookPart | linksPart](book *zip.Reader, name string) (content T, err error) {
	part, err := openPart(book, name)
	if err != nil {
		return content, err
	}
	defer part.Close()
	err = xml.NewDecoder(part).Decode(&content)
	return content, err
}

// linkedPart returns the name of the part that owner links to, by the link's id or the end of its type.
func linkedPart(book *zip.Reader, owner, link string) (string, error) {
	folder, name := path.Split(owner)
	links, err := readPart[linksPart](book, folder+"_rels/"+name+".rels")
	for _, l := range links.Links {
		if l.ID != link && path.Base(l.Type) != link {
			continue
		}
		if whole, ok := strings.CutPrefix(l.Target, "/"); ok {
			return whole, nil
		}
		return path.Join(folder, l.Target), nil
	}
	return "", cmp.Or(err, errors.New("the workbook has no link "+link))
}

func (f *File) openFormulas(file, sheet string) (*formulas, error) {
	book, err := zip.OpenReader(file)
	if err != nil {
		return nil, err
	}
	f.closers = append(f.closers, func() { _ = book.Close() })
	name, err := linkedPart(&book.Reader, "", "officeDocument")
	if err != nil {
		return nil, err
	}
	workbook, err := readPart[workbookPart](&book.Reader, name)
	if err != nil {
		return nil, err
	}
	link := ""
	for _, s := range workbook.Sheets {
		if s.Name == sheet {
			link = s.Link
		}
	}
	if name, err = linkedPart(&book.Reader, name, link); err != nil {
		return nil, err
	}
	part, err := openPart(&book.Reader, name)
	if err != nil {
		return nil, err
	}
	f.closers = append(f.closers, func() { _ = part.Close() })
	return &formulas{decoder: xml.NewDecoder(part), uncomputed: workbook.Calculation.OnLoad}, nil
}

// restore puts the formulas that have no result into a row's cells. Rows must come in order.
func (s *formulas) restore(number int64, cells []string) (restored bool, err error) {
	if !slices.ContainsFunc(cells, func(cell string) bool { return cell == "" || cell == "0" || cell == "#NAME?" }) {
		return false, nil
	}
	for s.row.Number < number {
		token, err := s.decoder.Token()
		if err != nil {
			return false, err
		}
		if start, ok := token.(xml.StartElement); ok && start.Name.Local == "row" {
			s.row = sheetRow{Number: s.row.Number + 1}
			if err := s.decoder.DecodeElement(&s.row, &start); err != nil {
				return false, err
			}
		}
	}
	column := 0
	for _, cell := range s.row.Cells {
		column++
		if named, _, err := excelize.CellNameToCoordinates(cell.Name); err == nil {
			column = named
		}
		if s.row.Number == number && column <= len(cells) && cell.Formula != "" && s.lacksResult(cell) {
			cells[column-1] = "=" + cell.Formula
			restored = true
		}
	}
	return restored, nil
}

func (s *formulas) lacksResult(cell sheetCell) bool {
	if cell.Result == nil {
		return true
	}
	result := *cell.Result
	return result == "" && cell.Type != "str" || result == "0" && s.uncomputed || result == "#NAME?"
}
