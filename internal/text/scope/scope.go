// Package scope is the syntax of OAuth scopes (RFC 6749 §3.3).
package scope

import (
	"iter"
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
