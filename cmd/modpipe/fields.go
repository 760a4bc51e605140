package main

import (
	"os"

	"github.com/spf13/pflag"

	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/internal/source/s3"
)

func bindFields(flags *pflag.FlagSet, f *record.Fields) {
	defaults := record.Defaults()
	flags.StringVar(&f.ID, "id-field", defaults.ID,
		"`PATH` of the post's id; @key takes the Kafka key, @position the record's position")
	flags.StringSliceVar(&f.Text, "text-field", defaults.Text, "`PATH` of the text; several are joined")
	flags.StringSliceVar(&f.Image, "image-field", defaults.Image,
		"`PATH` of an image's URL or data URI, or of a list of them")
	flags.StringVar(&f.Time, "time-field", defaults.Time, "`PATH` of the post's time")
	flags.StringSliceVar(&f.Keep, "keep-field", nil, "`PATH` of a field to keep as metadata")
	flags.Var(newChoice(&f.DateOrder, "", string(record.DayFirst), string(record.MonthFirst)), "date-order",
		"how to read a date such as 01/02/2024")
	bindWhere(flags, &f.Where)
	flags.BoolVar(&f.HTML, "html", false, "the text is HTML: score what a reader sees")
	f.Given = flags.Changed
}

func bindWhere(flags *pflag.FlagSet, conditions *[]string) {
	flags.Var(newValue(conditions, "FIELD=VALUE", "", func(s string) ([]string, error) {
		return append(*conditions, s), record.CheckCondition(s)
	}), "where", "keep only the records with this value, or with FIELD!=VALUE drop them; can be repeated")
}

func (a *app) bindArchive(flags *pflag.FlagSet, o *archive.Options) {
	o.Notify = a.notify
	o.S3 = s3.New(os.Getenv)
	flags.Var(newChoice(&o.Format, append([]string{""}, archive.Formats...)...), "format",
		"the file's format, if it is not to be detected")
	flags.StringVar(&o.Encoding, "encoding", "", "`NAME` of the text's encoding, such as windows-1251")
	flags.StringVar(&o.Delimiter, "delimiter", "", "`CHAR` between cells, or tab")
	flags.StringSliceVar(&o.Columns, "columns", nil, "`NAMES` of the columns of a table without a header")
	flags.StringVar(&o.Sheet, "sheet", "", "`NAME` of the workbook's sheet")
	flags.StringVar(&o.Records, "records", "", "`PATH` of the JSON list, or the XML element, that holds the records")
	flags.StringVar(&o.Array, "json-array", "", "whole `PATH` of one list inside a JSON wrapper; --records finds any")
}
