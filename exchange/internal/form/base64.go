package form

import (
	"encoding/base64"
	"errors"
	"strings"
)

// Assertion is an assertion as it was sent.
type Assertion struct {
	encoded string
	strict  bool
	xml     []byte // of a capture that was not encoded
	// oddRequest is whether `strict` would refuse the request around it.
	oddRequest bool
}

// Encoded returns an assertion that a capture has as base64.
func Encoded(text string, rules Rules) *Assertion {
	return &Assertion{encoded: text, strict: rules.Strict}
}

// Unencoded returns an assertion that a capture has as XML.
func Unencoded(xml []byte) *Assertion { return &Assertion{xml: xml} }

// Size is the length of the assertion as it was sent.
func (a *Assertion) Size() int { return len(a.encoded) }

// XML decodes the assertion, and reports whether `strict` would have refused it.
func (a *Assertion) XML() (xml []byte, lenient bool, err error) {
	if a.xml != nil {
		return a.xml, false, nil
	}
	xml, err = decodeBase64(a.encoded, true)
	switch {
	case err == nil:
		return xml, a.oddRequest, nil
	case isJWT(a.encoded):
		return nil, false, errors.New("it is a JWT, not a SAML assertion; " +
			"a JWT needs the grant or client assertion type jwt-bearer, of RFC 7523")
	case !a.strict:
		xml, err = decodeBase64(a.encoded, false)
	}
	return xml, true, err
}

func isJWT(text string) bool { return strings.HasPrefix(text, "eyJ") && strings.Count(text, ".") >= 2 }

// decodeBase64 reads base64url as RFC 7522 §2 has it and, unless strict, as
// clients really send it: in either alphabet, padded, wrapped, or with each +
// turned into a space for want of form encoding.
func decodeBase64(encoded string, strict bool) ([]byte, error) {
	xml, err := base64.RawURLEncoding.Strict().DecodeString(encoded)
	// The decoder skips line breaks without a word.
	wrapped := strings.IndexByte(encoded, '\n') >= 0 || strings.IndexByte(encoded, '\r') >= 0
	if err == nil && (!strict || !wrapped) {
		return xml, nil
	}
	if strict {
		return nil, errors.New("it must be base64url with no padding and no line breaks")
	}
	// Where a + or its URL-safe twin has survived, no space stands for one.
	if strings.ContainsAny(encoded, "+-") {
		encoded = strings.ReplaceAll(encoded, " ", "")
	}
	unified := strings.Map(func(r rune) rune {
		switch r {
		case '+', ' ':
			return '-'
		case '/':
			return '_'
		case '\r', '\n', '\t':
			return -1
		}
		return r
	}, encoded)
	xml, err = base64.RawURLEncoding.DecodeString(strings.TrimRight(unified, "="))
	switch {
	case err == nil:
		return xml, nil
	case strings.HasPrefix(strings.TrimSpace(encoded), "<"):
		return nil, errors.New("it is XML that has not been encoded")
	case strings.Contains(encoded, "%"):
		return nil, errors.New("it has a percent sign; was it form-encoded twice?")
	}
	return nil, err
}
