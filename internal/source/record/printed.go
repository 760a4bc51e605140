package record

import (
	"errors"
	"regexp"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // A container may have no zone files.
)

// This file reads times as programming languages and databases print them.

var (
	// monotonic ends a time that Go took from its clock.
	monotonic = regexp.MustCompile(` m=[+-][\d.]+$`)
	// namedOffset matches a clock with an offset, and then a name for the zone, which adds nothing.
	namedOffset = regexp.MustCompile(`(:\d\d(?:[.,]\d+)? ?(?:Z|[+-]\d\d(?::?\d\d)?))` +
		`(?: ?\[[^\]]+\])*(?: [A-Za-z][\w/+-]*| [+-]\d+)?( \d{4})?$`)
	// dottedClock is the clock of Oracle and Db2.
	dottedClock = regexp.MustCompile(`(\d)[ -](\d\d)\.(\d\d)\.(\d\d)\b`)
	region      = regexp.MustCompile(`[ \[]([A-Z][A-Za-z]+(?:/[A-Z][\w+-]*){1,2})\]?`)
	zoneName    = regexp.MustCompile(`\b[A-Z]{3,4}\b`)
	// zeroTime is how Go and MySQL print a time that was never set.
	zeroTime = regexp.MustCompile(`^(0001-01-01|0000-00-00)\b`)

	// printedZones holds the abbreviations that Java and date(1) print without an offset, beyond those in zones.
	// IST and AST are left out, since each has several meanings.
	printedZones = map[string]string{
		"WET": "+0000", "WEST": "+0100", "BST": "+0100", "WAT": "+0100", "CAT": "+0200", "SAST": "+0200",
		"EAT": "+0300", "MSK": "+0300", "TRT": "+0300", "PKT": "+0500", "NPT": "+0545", "ICT": "+0700",
		"WIB": "+0700", "HKT": "+0800", "SGT": "+0800", "AWST": "+0800", "KST": "+0900", "ACST": "+0930",
		"AEST": "+1000", "ACDT": "+1030", "AEDT": "+1100", "NZST": "+1200", "NZDT": "+1300", "HST": "-1000",
		"AKST": "-0900", "AKDT": "-0800", "BRT": "-0300", "ART": "-0300",
	}
	// locations caches the regions that exist, by name.
	locations sync.Map
)

// IsPrintedTime reports whether s is a time that only the rules for printed times can read.
func IsPrintedTime(s string) bool {
	_, usualErr := parseUsual(s, DayFirst)
	t, err := parsePrinted(s, DayFirst)
	return errors.Is(usualErr, errNoTime) && err == nil && !t.IsZero()
}

func parsePrinted(s string, order DateOrder) (time.Time, error) {
	s = monotonic.ReplaceAllString(strings.TrimSpace(s), "")
	if zeroTime.MatchString(s) {
		return time.Time{}, nil
	}
	s = dottedClock.ReplaceAllString(s, "$1 $2:$3:$4")
	if namedOffset.MatchString(s) {
		return parseUsual(namedOffset.ReplaceAllString(s, "$1$2"), order)
	}
	if m := region.FindStringSubmatch(s); m != nil {
		wall, err := parseUsual(strings.Replace(s, m[0], "", 1), order)
		if err != nil {
			return time.Time{}, err
		}
		return inRegion(wall, m[1])
	}
	return parseUsual(zoneName.ReplaceAllStringFunc(s, func(name string) string {
		if offset, known := printedZones[name]; known {
			return offset
		}
		return name
	}), order)
}

// inRegion returns the time at which the clocks of a region such as Europe/Paris showed wall.
func inRegion(wall time.Time, name string) (time.Time, error) {
	cached, _ := locations.Load(name)
	location, ok := cached.(*time.Location)
	if !ok {
		var err error
		if location, err = time.LoadLocation(name); err != nil {
			return time.Time{}, errNoTime
		}
		locations.Store(name, location)
	}
	year, month, day := wall.Date()
	return time.Date(year, month, day, wall.Hour(), wall.Minute(), wall.Second(), wall.Nanosecond(), location), nil
}
