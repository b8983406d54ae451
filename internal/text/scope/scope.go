// Package scope is the syntax of OAuth scopes (RFC 6749 §3.3).
package scope

import (
	"iter"
	"slices"
	"strings"
)

// Valid reports whether text is exactly one scope.
func Valid(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' })
}

// Split returns the items of a list of scopes. Only a space separates them.
func Split(list string) iter.Seq[string] {
	return strings.FieldsFuncSeq(list, func(r rune) bool { return r == ' ' })
}

// With returns a list with those of more that it lacks.
func With(list string, more []string) string {
	all := slices.Collect(Split(list))
	for _, name := range more {
		if !slices.Contains(all, name) {
			all = append(all, name)
		}
	}
	return strings.Join(all, " ")
}

// Same reports whether two lists have the same scopes, in any order.
func Same(a, b string) bool {
	return slices.Equal(slices.Compact(slices.Sorted(Split(a))), slices.Compact(slices.Sorted(Split(b))))
}
