package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/modpipe/modpipe/internal/ui/words"
)

// value is a pflag.Value that checks what it is given, so that every wrong value is a usage error.
type value[T any] struct {
	target *T
	kind   string
	text   string
	parse  func(string) (T, error)
}

func (v *value[T]) String() string { return v.text }
func (v *value[T]) Type() string   { return v.kind }

func (v *value[T]) Set(text string) (err error) {
	v.text = text
	*v.target, err = v.parse(strings.TrimSpace(text))
	return err
}

// newValue sets target to its default, unless that is "".
func newValue[T any](target *T, kind, initial string, parse func(string) (T, error)) *value[T] {
	v := &value[T]{target: target, kind: kind, parse: parse}
	if initial != "" {
		_ = v.Set(initial) // the defaults are pinned by a test
	}
	return v
}

// newChoice takes one of the choices, of which the first is the default.
func newChoice[S ~string](target *S, choices ...string) *value[S] {
	named := slices.DeleteFunc(slices.Clone(choices), func(s string) bool { return s == "" })
	return newValue(target, strings.Join(named, "|"), choices[0], func(s string) (S, error) {
		if s = strings.ToLower(s); !slices.Contains(choices, s) {
			return "", fmt.Errorf("use one of: %s", strings.Join(named, ", "))
		}
		return S(s), nil
	})
}

func newCount(target *int, initial string, least int) *value[int] {
	return newValue(target, "N", initial, func(s string) (int, error) {
		n, err := strconv.ParseInt(strings.ReplaceAll(s, "_", ""), 10, 32)
		if err != nil || int(n) < least {
			return 0, fmt.Errorf("use a whole number from %d", least)
		}
		return int(n), nil
	})
}

// newFraction leaves target nil while the flag is not given.
func newFraction(target **float64) *value[*float64] {
	return newValue(target, "0..1", "", func(s string) (*float64, error) {
		n, err := parseFraction(s)
		return &n, err
	})
}

func parseFraction(s string) (float64, error) {
	n, err := strconv.ParseFloat(s, 64)
	if err != nil || !(0 <= n && n <= 1) {
		return 0, errors.New("use a number from 0 to 1, such as 0.8")
	}
	return n, nil
}

func newDuration(target *time.Duration, initial string) *value[time.Duration] {
	return newValue(target, "DURATION", initial, words.ParseDuration)
}

func newTime(target *time.Time) *value[time.Time] {
	return newValue(target, "TIME", "", words.ParseTime)
}
