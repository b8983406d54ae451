// Package ascii folds letter case without Unicode's rules. Those turn the Kelvin
// sign into a k, so a user could choose a name that folds to another user's.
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
