package answer

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/redact"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/wire"
)

// ErrorIDHeader has the ID of the audit line, beside an error of ours or of the upstream.
const ErrorIDHeader = "X-Saml-Error-Id"

const (
	maxCode        = 80
	maxDescription = 300
)

// UpstreamError is an error of RFC 6749 §5.2, fit for a log. It is zero if the response has none.
type UpstreamError struct{ Code, Description string }

// ReadError finds the error in a response, whatever its status, and redacts it.
func ReadError(response *Interceptor, private func() redact.Secrets) UpstreamError {
	body, err := response.decoded()
	if err != nil || !bytes.Contains(body, []byte("error")) {
		return UpstreamError{}
	}
	members, err := wire.ReadObject(body)
	if err != nil {
		members, _ = wire.ReadForm(body)
	}
	if textOf(members, "error") == "" || textOf(members, "access_token") != "" {
		return UpstreamError{}
	}
	secrets := private()
	return UpstreamError{
		Code:        secrets.RemoveWithTokens(textOf(members, "error"), maxCode),
		Description: secrets.RemoveWithTokens(textOf(members, "error_description"), maxDescription),
	}
}

// textOf returns a field without JSON's escapes. Some servers send an object for
// a string, and null or false for nothing.
func textOf(members []wire.Member, name string) string {
	var value any
	i := slices.IndexFunc(members, func(m wire.Member) bool { return m.Is(name) })
	if i >= 0 {
		_ = json.Unmarshal(members[i].Value, &value) // wire has checked it
	}
	if value == nil || value == false {
		return ""
	}
	return fmt.Sprint(value)
}

// IsOAuth tells a code of OAuth from a web framework's "Not Found".
func (e UpstreamError) IsOAuth() bool { return e.Code != "" && !strings.Contains(e.Code, " ") }
