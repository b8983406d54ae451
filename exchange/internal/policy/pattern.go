package policy

import "strings"

// Matches reports whether all of text fits a pattern in which * is any text.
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
