package subscriber

import (
	"strings"
	"testing"
)

func TestSubjects(t *testing.T) {
	for types, want := range map[string]string{
		"":                                       "*.*.*",
		"* baton.call.ended.v1":                  "*.*.*",
		"baton.c*":                               "*.*.*",
		"baton.call.r* baton.call.ended.v1":      "call.*.*",
		"baton.call.ended.v1 baton.transfer.*":   "call.ended.* transfer.*.*",
		"baton.call.ended.v1 baton.call.ended.*": "call.ended.*",
		"call.ended":                             "error",
		"baton.*.ended.v1":                       "error",
	} {
		subjects, err := (&Options{Types: strings.Fields(types)}).subjects()
		got := strings.ReplaceAll(strings.Join(subjects, " "), "baton.events.", "")
		if err != nil {
			got = "error"
		}
		if got != want {
			t.Errorf("%q: got %q, want %q", types, got, want)
		}
	}
}
