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
	// endSize bytes at either end of a secret count as a quote, so that one that is
	// cut short is found too. Whether an error is replaced tells a caller whether its
	// echoed guess was right. So no part is shorter, and no chain of parts leads
	// from one end to the other.
	endSize = 18
	// minLetters keeps a word of the text from being taken for an encoded secret.
	minLetters = 8
	// maxRounds is how often an escape may itself have been escaped.
	maxRounds = 4
)

var (
	// tokenLike is a JWT or any part of one, or a run that is too long for a word.
	tokenLike = regexp.MustCompile(`eyJ[\w.-]+|[A-Za-z0-9+=_-]{32,}`)
	// escape is one of a URL, of JSON, or of a programming language's strings.
	escape = regexp.MustCompile(`%[[:xdigit:]]{2}|\\x[[:xdigit:]]{2}|\\u[[:xdigit:]]{4}|\\[[:punct:]nrt]`)
)

// Secrets are texts to look for. The zero value has none.
type Secrets struct {
	plain     []string // the longest first, since one may hold another
	skeletons []string // of each, in each encoding
}

// New looks for each secret, and for either end of it.
func New(secrets ...string) Secrets {
	var s Secrets
	for _, secret := range spellings(secrets) {
		size := min(len(secret), endSize)
		s.add(secret, slices.Compact([]string{secret[:size], secret[len(secret)-size:]})...)
	}
	return s
}

// AndWhole returns s with secrets that count only if they are quoted in full.
func (s Secrets) AndWhole(secrets ...string) Secrets {
	s.plain = slices.Clone(s.plain)
	s.skeletons = slices.Clone(s.skeletons)
	for _, secret := range spellings(secrets) {
		s.add(secret, secret)
	}
	return s
}

// spellings leaves out a secret that is too short to be told from other text.
func spellings(secrets []string) []string {
	var all []string
	for _, secret := range secrets {
		if len(secret) >= minSecret {
			all = append(all, secret, url.QueryEscape(secret))
		}
	}
	return slices.Compact(all)
}

func (s *Secrets) add(secret string, parts ...string) {
	s.plain = append(s.plain, secret)
	slices.SortFunc(s.plain, func(a, b string) int { return len(b) - len(a) })
	for _, part := range parts {
		for _, encoded := range encodings(part) {
			letters := skeleton(encoded)
			if len(letters) >= minLetters {
				s.skeletons = append(s.skeletons, letters)
			}
		}
	}
}

// encodings has base64 three times, as the text may begin anywhere in what was encoded.
func encodings(text string) []string {
	all := []string{text, hex.EncodeToString([]byte(text))}
	for skipped := range 3 {
		rest := []byte(text[skipped:])
		settled := len(rest) * 8 / 6 // any further character depends on what follows
		all = append(all, base64.StdEncoding.EncodeToString(rest)[:settled])
	}
	return all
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
func (s Secrets) None() bool { return s.plain == nil }

// In reports whether a text quotes any of the secrets.
func (s Secrets) In(text string) bool {
	for round := 0; round <= maxRounds && !s.None(); round++ {
		if containsAny(text, s.plain) || containsAny(skeleton(text), s.skeletons) {
			return true
		}
		escaped := text
		text = html.UnescapeString(escape.ReplaceAllStringFunc(text, unescape))
		if text == escaped {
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
	case strings.ContainsAny(escaped, "nrt"):
		return " "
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

// Cause words an error of a later handler for the log. A proxy quotes the line of
// a response that it cannot read, which may hold a code, a cookie or a token.
func (s Secrets) Cause(err error) string {
	const maxCause = 300
	unquoted, _, _ := strings.Cut(err.Error(), `"`)
	return s.Remove(strings.TrimRight(unquoted, ": "), maxCause)
}

func (s Secrets) replace(text string) string {
	for _, secret := range s.plain {
		text = strings.ReplaceAll(text, secret, mark)
	}
	return text
}
