// Package glob has the patterns of `subjects` and `attribute_values`, in which * is any text.
package glob

import "strings"

// Matches reports whether all of text fits a pattern.
func Matches(pattern, text string) bool {
	start, pattern, hasStar := strings.Cut(pattern, "*")
	if !hasStar {
		return text == start
	}
	text, found := strings.CutPrefix(text, start)
	for found {
		part, rest, hasStar := strings.Cut(pattern, "*")
		if !hasStar {
			return strings.HasSuffix(text, part)
		}
		_, text, found = strings.Cut(text, part)
		pattern = rest
	}
	return false
}

// Overlap reports whether some text fits both patterns.
func Overlap(a, b string) bool {
	startA, endA, starInA := ends(a)
	startB, endB, starInB := ends(b)
	switch {
	case !starInA:
		return Matches(b, a)
	case !starInB:
		return Matches(a, b)
	}
	// Between its ends, each has a star to take up what the other needs.
	return (strings.HasPrefix(startA, startB) || strings.HasPrefix(startB, startA)) &&
		(strings.HasSuffix(endA, endB) || strings.HasSuffix(endB, endA))
}

// ends returns what comes before the first star, and after the last.
func ends(pattern string) (start, end string, hasStar bool) {
	start, _, hasStar = strings.Cut(pattern, "*")
	return start, pattern[strings.LastIndex(pattern, "*")+1:], hasStar
}
