package samltest

import (
	"strings"
	"testing"
)

// Equal fails the test, and lets it go on, unless got is want.
func Equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %#v, want %#v", what, got, want)
	}
}

// Contains fails the test, and lets it go on, for each phrase that text lacks.
func Contains(t testing.TB, text string, phrases ...string) {
	t.Helper()
	for _, wanted := range phrases {
		if !strings.Contains(text, wanted) {
			t.Errorf("no %q in:\n%.3000s", wanted, text)
		}
	}
}
