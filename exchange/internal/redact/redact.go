// Package redact finds secrets in what the upstream says, since servers quote
// what they refuse. It knows the encodings that an honest server may apply. One
// that means to hide a secret from it can.
package redact

import (
	"encoding/base64"
	"encoding/hex"
	"html"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

const (
	mark = "[redacted]"
	// minSecret keeps a one-letter value from being found wherever it occurs.
	minSecret = 4
	// pieceSize letters and digits of a secret count as a quote, so that one that is
	// cut short is found too. Fewer than minPiece could be a word of the text.
	pieceSize, minPiece = 16, 8
	// maxRounds is how often an escape may itself have been escaped.
	maxRounds = 4
)

var (
	// tokenLike is a JWT or any part of one, or a run that is too long for a word.
	tokenLike = regexp.MustCompile(`eyJ[\w.-]+|[A-Za-z0-9+=_-]{32,}`)
	// escape is one of a URL, of JSON, or of a programming language's strings.
	escape = regexp.MustCompile(`%[[:xdigit:]]{2}|\\x[[:xdigit:]]{2}|\\u[[:xdigit:]]{4}|\\[[:punct:]]`)
)

// Secrets are texts to look for. The zero value has none.
type Secrets struct {
	whole  []string // the longest first, since one may hold another
	pieces []string // of the letters and digits of each, in each encoding
}

// New leaves out any that is too short to be told from other text.
func New(secrets ...string) Secrets {
	var s Secrets
	for _, secret := range secrets {
		if len(secret) < minSecret {
			continue
		}
		spellings := slices.Compact([]string{secret, url.QueryEscape(secret)})
		s.whole = append(s.whole, spellings...)
		for _, spelling := range spellings {
			for _, encoded := range encodings(spelling) {
				s.pieces = append(s.pieces, piecesOf(skeleton(encoded))...)
			}
		}
	}
	slices.SortFunc(s.whole, func(a, b string) int { return len(b) - len(a) })
	return s
}

// encodings has base64 three times, as the secret may begin anywhere in what was encoded.
func encodings(secret string) []string {
	all := []string{secret, hex.EncodeToString([]byte(secret))}
	for skipped := range 3 {
		rest := secret[skipped:]
		all = append(all, base64.StdEncoding.EncodeToString([]byte(rest[:len(rest)/3*3])))
	}
	return all
}

func piecesOf(letters string) []string {
	if len(letters) < minPiece {
		return nil
	}
	pieces := []string{letters[max(len(letters)-pieceSize, 0):]}
	for ; len(letters) > pieceSize; letters = letters[pieceSize:] {
		pieces = append(pieces, letters[:pieceSize])
	}
	return pieces
}

// skeleton is a text's letters and digits, in small letters. It is the same after
// line breaks, UTF-16 and either alphabet of base64.
func skeleton(text string) string {
	kept := make([]byte, 0, len(text))
	for _, c := range []byte(text) {
		if c >= 'A' && c <= 'Z' {
			c += 'a' - 'A'
		}
		if c >= 'a' && c <= 'z' || c >= '0' && c <= '9' {
			kept = append(kept, c)
		}
	}
	return string(kept)
}

// None reports whether there is nothing to look for.
func (s Secrets) None() bool { return s.whole == nil }

// In reports whether a text quotes any of the secrets.
func (s Secrets) In(text string) bool {
	for round := 0; round <= maxRounds && !s.None(); round++ {
		if containsAny(text, s.whole) || containsAny(skeleton(text), s.pieces) {
			return true
		}
		escaped := text
		if text = html.UnescapeString(escape.ReplaceAllStringFunc(text, unescape)); text == escaped {
			break
		}
	}
	return false
}

func containsAny(text string, parts []string) bool {
	return slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(text, part) })
}

func unescape(escaped string) string {
	number, err := strconv.ParseUint(strings.TrimLeft(escaped, `%\xu`), 16, 16)
	switch {
	case err != nil:
		return escaped[1:]
	case escaped[1] == 'u':
		return string(rune(uint16(number)))
	}
	return string([]byte{byte(number & 0xff)})
}

// Remove returns at most limit bytes of a text, without the secrets. Nothing is
// left of a text that has one in disguise.
func (s Secrets) Remove(text string, limit int) string {
	text = s.replace(text)
	// The search goes past the cut, which may fall within a secret.
	if s.In(strings.ReplaceAll(phrase.Cut(text, 2*limit), mark, " ")) {
		return mark
	}
	return phrase.Cut(text, limit)
}

// RemoveWithTokens is Remove, and also takes out whatever looks like a token.
func (s Secrets) RemoveWithTokens(text string, limit int) string {
	return s.Remove(tokenLike.ReplaceAllStringFunc(s.replace(text), func(run string) string {
		if !strings.HasPrefix(run, "eyJ") && strings.Trim(run, "abcdefghijklmnopqrstuvwxyz_") == "" {
			return run // a long code
		}
		return mark
	}), limit)
}

func (s Secrets) replace(text string) string {
	for _, secret := range s.whole {
		text = strings.ReplaceAll(text, secret, mark)
	}
	return text
}
