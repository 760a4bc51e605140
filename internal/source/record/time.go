package record

import (
	"errors"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// DateOrder says how to read a date such as 01/02/2024.
type DateOrder string

// The values of DateOrder. With neither, only a date that can be read one way is accepted.
const (
	DayFirst   DateOrder = "dmy"
	MonthFirst DateOrder = "mdy"
)

var (
	// ErrAmbiguousDate is returned for a date whose day and month could be either way round.
	ErrAmbiguousDate = errors.New("day and month could be either way round: pass --date-order dmy or mdy")
	errNoTime        = errors.New("not a known spelling of a time")
)

var (
	clockPattern = regexp.MustCompile(`t?(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?` +
		`\s*(?:([ap])\.?m\b\.?)?\s*([a-z]{1,4}\b)?` +
		`\s*(?:([+-])(\d{1,2}):?(\d\d)?\b)?(?:\s*\(.*\)|\s*utc)?`)
	compactTime = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)(?:t?(\d\d)(\d\d)(\d\d)(z|[+-]\d{4})?)?$`)
	months      = strings.Fields("january february march april may june july august september october november " +
		"december")
	fillers = strings.Fields("monday tuesday wednesday thursday friday saturday sunday at of")
	// zones holds the abbreviations that have one common meaning, in hours east.
	zones = map[string]int{"": 0, "z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9,
		"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
)

// ParseTime reads the usual spellings of a time, and epochs from seconds to nanoseconds. A time
// without a zone is UTC. An empty value gives the zero time and no error.
func ParseTime(s string, order DateOrder) (time.Time, error) {
	t, err := parseUsual(s, order)
	if errors.Is(err, errNoTime) {
		return parsePrinted(s, order)
	}
	return t, err
}

func parseUsual(s string, order DateOrder) (time.Time, error) {
	if t, err := time.Parse(time.RFC3339Nano, s); err == nil {
		return t, nil
	}
	s = strings.ToLower(strings.Join(strings.Fields(s), " "))
	if Absent(s) {
		return time.Time{}, nil
	}
	if m := compactTime.FindStringSubmatch(s); m != nil && "19" <= s && s < "21" {
		s = m[1] + "-" + m[2] + "-" + m[3]
		if m[4] != "" {
			s += " " + m[4] + ":" + m[5] + ":" + m[6] + m[7]
		}
	} else if n, err := strconv.ParseFloat(s, 64); err == nil {
		return fromNumber(n)
	}

	var sinceMidnight time.Duration
	if m := clockPattern.FindStringSubmatch(s); m != nil {
		var err error
		if sinceMidnight, err = parseClock(m); err != nil {
			return time.Time{}, err
		}
		s = strings.Replace(s, m[0], " ", 1)
	}
	day, err := parseDate(s, order)
	if err != nil {
		return time.Time{}, err
	}
	return day.Add(sinceMidnight), nil
}

// fromNumber tells the unit by size, which is certain for times from 1973 to 5138.
func fromNumber(n float64) (time.Time, error) {
	// Debezium writes Postgres's infinity as the largest 64-bit number, or as one just below it.
	if n >= 9.223372e18 {
		return time.Time{}, errNoTime
	}
	// A spreadsheet counts days from 1899-12-30. This range is 1970 to 2118.
	if 25569 <= n && n < 80000 {
		return time.UnixMilli(int64(math.Round((n - 25569) * 86400e3))).UTC(), nil
	}
	for _, micros := range []float64{1e6, 1e3, 1, 1e-3} {
		if t := n * micros; 1e14 <= t && t < 1e17 {
			return time.UnixMicro(int64(math.Round(t))).UTC(), nil
		}
	}
	return time.Time{}, errNoTime
}

// parseClock returns the time since midnight UTC for a match of clockPattern.
func parseClock(m []string) (time.Duration, error) {
	hour := number(m[1])
	minute := number(m[2])
	second := number(m[3])
	east, known := zones[m[6]]
	if !known || hour > 24 || minute > 59 || second > 60 || m[5] != "" && hour > 12 {
		return 0, errNoTime
	}
	if m[5] != "" {
		hour %= 12
		if m[5] == "p" {
			hour += 12
		}
	}
	offset := 60 * east
	if m[7] != "" {
		offset = 60*number(m[8]) + number(m[9])
		if m[7] == "-" {
			offset = -offset
		}
	}
	nanos := number((m[4] + "000000000")[:9])
	return time.Duration((hour*60+minute-offset)*60+second)*time.Second + time.Duration(nanos), nil
}

func parseDate(s string, order DateOrder) (time.Time, error) {
	var digits []string
	month := 0
	separates := func(r rune) bool { return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) }
	for _, word := range strings.FieldsFunc(s, separates) {
		abbreviates := func(name string) bool { return name == word || len(word) >= 3 && strings.HasPrefix(name, word) }
		if n := strings.TrimRight(word, "stndrh"); n != "" && strings.Trim(n, "0123456789") == "" && len(n) <= 4 {
			digits = append(digits, n)
		} else if i := slices.IndexFunc(months, abbreviates); i >= 0 && month == 0 {
			month = i + 1
		} else if !slices.ContainsFunc(fillers, abbreviates) {
			return time.Time{}, errNoTime
		}
	}

	var year string
	var day int
	switch {
	case month != 0 && len(digits) == 2 && len(digits[0]) == 4:
		year = digits[0]
		day = number(digits[1])
	case month != 0 && len(digits) == 2:
		year = digits[1]
		day = number(digits[0])
	case month != 0 || len(digits) != 3:
		return time.Time{}, errNoTime
	case len(digits[0]) == 4:
		year = digits[0]
		month = number(digits[1])
		day = number(digits[2])
	default:
		year = digits[2]
		day = number(digits[0])
		month = number(digits[1])
		if order == "" && day != month && day <= 12 && month <= 12 {
			return time.Time{}, ErrAmbiguousDate
		}
		if order == MonthFirst || order == "" && month > 12 {
			day, month = month, day
		}
	}
	y := number(year)
	if len(year) == 2 {
		y += 1900
		if y < 1970 {
			y += 100
		}
	}
	t := time.Date(y, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	if y < 1000 || t.Day() != day || int(t.Month()) != month {
		return time.Time{}, errNoTime
	}
	return t, nil
}

// OrderOf returns the only order in which s can be read, or "" if it does not tell.
func OrderOf(s string) DateOrder {
	_, dayErr := ParseTime(s, DayFirst)
	_, monthErr := ParseTime(s, MonthFirst)
	switch {
	case dayErr == nil && monthErr != nil:
		return DayFirst
	case dayErr != nil && monthErr == nil:
		return MonthFirst
	default:
		return ""
	}
}

func number(digits string) int {
	n, _ := strconv.Atoi(digits) // An absent part is 0.
	return n
}
