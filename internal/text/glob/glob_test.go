package glob

import (
	"slices"
	"testing"
)

// words returns every text of up to n of the letters.
func words(letters string, n int) []string {
	all := []string{""}
	for i := 0; len(all[i]) < n; i++ {
		for _, letter := range letters {
			all = append(all, all[i]+string(letter))
		}
	}
	return all
}

func TestOverlapAgreesWithASearch(t *testing.T) {
	patterns, texts := words("ab*", 4), words("ab", 7)
	for _, a := range patterns {
		fitting := slices.DeleteFunc(slices.Clone(texts), func(text string) bool { return !Matches(a, text) })
		for _, b := range patterns {
			want := slices.ContainsFunc(fitting, func(text string) bool { return Matches(b, text) })
			if Overlap(a, b) != want {
				t.Errorf("Overlap(%q, %q) is not %v", a, b, want)
			}
		}
	}
}
