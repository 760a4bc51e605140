package record

import (
	"testing"
	"time"
)

func TestTimesAsProgramsPrintThem(t *testing.T) {
	want := time.Date(2024, 3, 5, 14, 30, 0, 0, time.UTC)
	for _, s := range []string{
		"2024-03-05 15:30:00 +0100 CET", "2024-03-05 14:30:00 +0000 UTC m=+0.000012", "2024-03-05 20:00:00 +0530 IST",
		"2024-03-05 20:15:00 +0545 +0545", "2024-03-05 11:30:00.000 -0300 -03 m=-1.5", "2024-03-06 00:30:00 +1000 ChST",
		"2024-03-05T15:30+01:00[Europe/Paris]", "2024-03-05T14:30Z[UTC]", "2024-03-05T14:30:00Z[Etc/UTC][u-ca=iso8601]",
		"Tue Mar 05 15:30:00 CET 2024", "Wed Mar 06 01:30:00 AEDT 2024", "Tue Mar 05 20:00:00 GMT+05:30 2024",
		"2024-03-05 14:30:00.0", "2024-03-05 09:30:00.000 America/New_York", "05-MAR-24 02.30.00.000000 PM",
		"2024-03-05-14.30.00.000000", "Mar 5, 2024, 2:30:00\u202fPM", "Tue, 05 Mar 2024 15:30:00 +0100 CET",
	} {
		if got, err := ParseTime(s, ""); err != nil || !got.Equal(want) {
			t.Errorf("%s: %v, %v", s, got, err)
		}
	}
	for _, s := range []string{"0001-01-01 00:00:00 +0000 UTC", "0000-00-00 00:00:00"} {
		if got, err := ParseTime(s, ""); err != nil || !got.IsZero() {
			t.Errorf("%s: %v, %v", s, got, err)
		}
	}
	for _, s := range []string{"Tue Mar 05 20:00:00 IST 2024", "2024-03-05 14:30:00 Europe/Nowhere"} {
		if got, err := ParseTime(s, ""); err == nil {
			t.Errorf("%s was read as %v", s, got)
		}
	}
}
