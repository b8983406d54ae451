// Package scope is the syntax of OAuth scopes (RFC 6749 §3.3).
package scope

import (
	"iter"
	"slices"
	"strings"
)

// Valid reports whether text is exactly one scope.
func Valid(text string) bool {
	return text != "" && !strings.ContainsFunc(text, isForbidden)
}

// isForbidden reports whether a scope-token cannot hold r.
func isForbidden(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' }

// Split returns the items of a list of scopes. Only a space separates them.
func Split(list string) iter.Seq[string] {
	return strings.FieldsFuncSeq(list, func(r rune) bool { return r == ' ' })
}

// With returns list, followed by the scopes in more that list lacks.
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
	return slices.Equal(sortedSet(a), sortedSet(b))
}

func sortedSet(list string) []string { return slices.Compact(slices.Sorted(Split(list))) }
