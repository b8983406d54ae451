// Package ascii folds letter case without Unicode's rules, by which the Kelvin
// sign would become a k, and one name another.
package ascii

import "strings"

// Lower turns A to Z into a to z, and leaves all else.
func Lower(text string) string {
	return strings.Map(func(r rune) rune {
		if r >= 'A' && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, text)
}
