package scope

import (
	"slices"
	"testing"
)

func TestValid(t *testing.T) {
	for _, c := range []struct {
		name, text string
		want       bool
	}{
		{"a word", "read", true},
		{"both ends of the alphabet", "!~", true},
		{"a URL", "https://api.example.com/.default", true},
		{"empty", "", false},
		{"two scopes", "read write", false},
		{"a tab", "a\tb", false},
		{"a quotation mark", `a"`, false},
		{"a backslash", `a\`, false},
		{"delete", "\x7f", false},
		{"not ASCII", "é", false},
	} {
		t.Run(c.name, func(t *testing.T) {
			if got := Valid(c.text); got != c.want {
				t.Errorf("got %t", got)
			}
		})
	}
}

func TestOnlySpacesSeparate(t *testing.T) {
	if got := slices.Collect(Split(" a  b\tc,d ")); !slices.Equal(got, []string{"a", "b\tc,d"}) {
		t.Errorf("got %q", got)
	}
}
