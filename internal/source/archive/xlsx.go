package archive

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/xuri/excelize/v2"
)

// xlsxRows reads cells as they are stored, since a display format can round an id.
func (f *File) xlsxRows(path string) (_ rows, err error) {
	defer recoverDamage(&err)
	book, err := excelize.OpenFile(path, excelize.Options{RawCellValue: true})
	if book != nil {
		f.closers = append(f.closers, func() { _ = book.Close() })
	}
	if err != nil || len(book.GetSheetList()) == 0 {
		return nil, errors.New("it is a zip file but no readable xlsx workbook: " +
			"unpack it, or save it again as xlsx or CSV")
	}
	sheet, h, err := f.chooseSheet(book)
	if err != nil {
		return nil, err
	}
	if props, err := book.GetWorkbookProps(); err == nil && props.Date1904 != nil {
		f.from1904 = *props.Date1904
	}
	formulas, err := f.openFormulas(path, sheet)
	if err != nil {
		return nil, damaged(err)
	}
	f.total = 0 // A sheet's size is not known without reading it.

	return func(yield func(Row) bool) (err error) {
		defer recoverDamage(&err)
		seen := 0
		var formulaErr error
		err = eachSheetRow(book, sheet, func(number int64, cells []string) bool {
			blank := filled(cells) == 0
			if !blank {
				seen++
			}
			if seen < h.skip || seen == h.skip && !blank || h.repeats(cells) {
				return true
			}
			restored, err := formulas.restore(number, cells[:min(len(cells), len(h.names))])
			switch {
			case err != nil:
				formulaErr = damaged(err)
				return false
			case restored:
				f.readsOtherwise("formulas")
				f.note(`row %d has a formula without a result; such cells are read as text that starts with "="`,
					number)
			case blank:
				return true
			}
			// Cells keep their columns here, so notes beside the table do no harm, and missing cells are empty ones.
			cells = append(cells, make([]string, len(h.names))...)[:len(h.names)]
			row := Row{Line: number}
			row.Fields, row.Problem = h.row(cells)
			row.Raw = row.Fields.JSON()
			return yield(row)
		})
		return cmp.Or(err, formulaErr)
	}, nil
}

// chooseSheet takes the first visible sheet whose header has the most wanted names.
func (f *File) chooseSheet(book *excelize.File) (chosen string, best header, err error) {
	sheets := book.GetSheetList()
	var candidates, withText []string
	for _, sheet := range sheets {
		visible, _ := book.GetSheetVisible(sheet) // The sheet exists.
		if f.opts.Sheet != "" && !strings.EqualFold(sheet, f.opts.Sheet) || f.opts.Sheet == "" && !visible {
			continue
		}
		var table [][]string
		err := eachSheetRow(book, sheet, func(_ int64, cells []string) bool {
			if filled(cells) > 0 {
				table = append(table, cells)
			}
			return len(table) < 2*maxTitleRows
		})
		if err != nil {
			return "", header{}, err
		}
		h := f.findHeader(table)
		h.unnamed = 0
		if h.matches > 0 {
			candidates = append(candidates, sheet)
		}
		if slices.ContainsFunc(h.names, f.namesText) && len(table) > h.skip {
			withText = append(withText, sheet)
		}
		if chosen == "" || h.matches > best.matches || len(best.names) == 0 {
			chosen = sheet
			best = h
		}
	}
	if chosen == "" {
		return "", header{}, fmt.Errorf("it has no sheet %q: pass --sheet with one of %q", f.opts.Sheet, sheets)
	}
	for _, sheet := range withText {
		if sheet != chosen {
			f.leaveUnread("--sheet", sheet)
		}
	}
	if others := slices.DeleteFunc(candidates, func(s string) bool { return s == chosen }); len(others) > 0 {
		f.note("reading the sheet %q; %q hold rows too, and are NOT read: run again with --sheet and another --source",
			chosen, others)
	} else if len(sheets) > 1 && f.opts.Sheet == "" {
		f.note("reading the sheet %q; --sheet picks another", chosen)
	}
	return chosen, best, nil
}

// eachSheetRow leaves out the rows that have neither a value nor a formula.
func eachSheetRow(book *excelize.File, sheet string, each func(number int64, cells []string) bool) error {
	reader, err := book.Rows(sheet)
	if err != nil {
		return damaged(err)
	}
	defer reader.Close()
	for number := int64(1); reader.Next(); number++ {
		cells, err := reader.Columns(excelize.Options{RawCellValue: true})
		if err != nil {
			return damaged(err)
		}
		if len(cells) > 0 && !each(number, cells) {
			return nil
		}
	}
	if err := reader.Error(); err != nil {
		return damaged(err)
	}
	return nil
}

// recoverDamage turns a library's panic on a corrupt file into an error.
func recoverDamage(err *error) {
	if cause := recover(); cause != nil {
		*err = damaged(fmt.Errorf("%v", cause))
	}
}
