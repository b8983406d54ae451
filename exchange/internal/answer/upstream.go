package answer

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/wire"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

// ErrorIDHeader has the ID of the audit line, beside an error of the upstream.
const ErrorIDHeader = "X-Saml-Error-Id"

const (
	maxCode        = 80
	maxDescription = 300
	// minSecret keeps a one-letter value from being removed wherever it occurs.
	minSecret = 4
)

// tokenLike is a JWT or any part of one, or a run that is too long for a word.
var tokenLike = regexp.MustCompile(`eyJ[\w.-]+|[A-Za-z0-9+=_-]{32,}`)

// UpstreamError is an error of RFC 6749 §5.2, fit for a log. It is zero if the response has none.
type UpstreamError struct{ Code, Description string }

// ReadError finds the error in a response, whatever its status. Servers quote
// what they refuse, so secrets, and whatever looks like a token, are taken out.
func ReadError(response *Interceptor, secrets func() []string) UpstreamError {
	body, err := response.decoded()
	if err != nil || !bytes.Contains(body, []byte("error")) {
		return UpstreamError{}
	}
	members, err := wire.ReadObject(body)
	if err != nil {
		members, _ = wire.ReadForm(body)
	}
	field := func(name string, limit int) string {
		return phrase.Cut(redact(textOf(members, name), secrets()), limit)
	}
	if textOf(members, "error") == "" || textOf(members, "access_token") != "" {
		return UpstreamError{}
	}
	return UpstreamError{field("error", maxCode), field("error_description", maxDescription)}
}

// textOf returns a field without JSON's escapes, which would hide a secret from
// redact. Some servers send an object for a string, and null or false for nothing.
func textOf(members []wire.Member, name string) string {
	var value any
	if i := slices.IndexFunc(members, func(m wire.Member) bool { return m.Is(name) }); i >= 0 {
		_ = json.Unmarshal(members[i].Value, &value) // wire has checked it
	}
	if value == nil || value == false {
		return ""
	}
	return fmt.Sprint(value)
}

// IsOAuth tells a code of OAuth from a web framework's "Not Found".
func (e UpstreamError) IsOAuth() bool { return e.Code != "" && !strings.Contains(e.Code, " ") }

func redact(text string, secrets []string) string {
	const mark = "[redacted]"
	// The longest first, since one may hold another.
	for _, secret := range slices.SortedFunc(slices.Values(secrets), func(a, b string) int { return len(b) - len(a) }) {
		if len(secret) >= minSecret {
			text = strings.ReplaceAll(text, secret, mark)
		}
	}
	return tokenLike.ReplaceAllStringFunc(text, func(run string) string {
		if !strings.HasPrefix(run, "eyJ") && strings.Trim(run, "abcdefghijklmnopqrstuvwxyz_") == "" {
			return run // a long code
		}
		return mark
	})
}
