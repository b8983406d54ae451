// Package fold knows which spellings of a path or a header's name some server
// takes for the same. The gate goes by it, and so do the checks of a configuration.
package fold

import (
	"cmp"
	"path"
	"strings"
)

// Path gives one form to the spellings of a path: /TOKEN, /token/, //token, /token;x=1.
func Path(spelling string) string {
	if strings.ContainsAny(spelling, `;\`) {
		segments := strings.Split(strings.ReplaceAll(spelling, `\`, "/"), "/")
		for i, segment := range segments {
			segments[i], _, _ = strings.Cut(segment, ";")
		}
		spelling = strings.Join(segments, "/")
	}
	return path.Clean(strings.ToLower(cmp.Or(spelling, "/")))
}

// IsHeader reports whether a name fits a pattern, in any letter case and with any
// separator: CGI and its heirs read X_Saml_Subject and X.Saml.Subject as
// X-Saml-Subject. A * at the end of the pattern stands for any text.
func IsHeader(name, pattern string) bool {
	pattern, isPrefix := strings.CutSuffix(pattern, "*")
	if isPrefix && len(name) > len(pattern) {
		name = name[:len(pattern)]
	}
	if len(name) != len(pattern) {
		return false
	}
	for i := range len(pattern) {
		if headerByte(name[i]) != headerByte(pattern[i]) {
			return false
		}
	}
	return true
}

func headerByte(c byte) byte {
	switch {
	case c >= 'a' && c <= 'z', c >= '0' && c <= '9':
		return c
	case c >= 'A' && c <= 'Z':
		return c + 'a' - 'A'
	}
	return '-'
}
