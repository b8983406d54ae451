package handoff

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"
	"unicode/utf16"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
)

// Headers tells the upstream in X-Saml-* headers.
type Headers struct {
	GrantType string // RFC 7522's if empty
	Secret    string // proves that the headers are ours
}

// Translate implements Mode.
func (m Headers) Translate(_ context.Context, decision Decision, _ Upstream) (Fields, *oauth.Refusal) {
	fields := Fields{Form: url.Values{}, Header: http.Header{}}
	if decision.Grant != nil {
		fields.Form.Set("grant_type", cmp.Or(m.GrantType, oauth.SAMLGrant))
		setGrantHeaders(fields.Header, decision.Grant)
	}
	if decision.Client != nil {
		fields.Form.Set("client_id", decision.Client.ID)
		setEscaped(fields.Header, "X-Saml-Client-Id", decision.Client.ID)
	}
	if m.Secret != "" {
		fields.Header.Set("X-Saml-Secret", m.Secret)
	}
	return fields, nil
}

func setGrantHeaders(header http.Header, grant *Grant) {
	setEscaped(header, "X-Saml-Subject", grant.Subject)
	setEscaped(header, "X-Saml-Subject-Format", grant.SubjectFormat)
	setEscaped(header, "X-Saml-Issuer", grant.Issuer)
	setEscaped(header, "X-Saml-Assertion-Id", grant.AssertionID)
	setEscaped(header, "X-Saml-Expires", grant.Expires.Format(time.RFC3339))
	if !grant.Authentication.Instant.IsZero() {
		setEscaped(header, "X-Saml-Authn-Instant", grant.Authentication.Instant.Format(time.RFC3339))
	}
	setEscaped(header, "X-Saml-Authn-Context", grant.Authentication.Context)
	setDetails(header, grant)
}

// setDetails sets what a login by header needs besides the subject.
func setDetails(header http.Header, grant *Grant) {
	setEscaped(header, "X-Saml-Subject-Qualifier", grant.SubjectQualifier)
	if len(grant.Attributes) > 0 {
		encoded, _ := json.Marshal(grant.Attributes) // strings always can be
		header.Set("X-Saml-Attributes", asciiJSON(string(encoded)))
	}
}

// setEscaped sets nothing for an empty value.
func setEscaped(header http.Header, name, value string) {
	if value != "" {
		header.Set(name, Escape(value))
	}
}

// Escape percent-encodes % and every byte outside printable ASCII, and a space at
// either end, which HTTP would trim.
func Escape(value string) string {
	escaped := make([]byte, 0, len(value))
	for i := range len(value) {
		c := value[i]
		isOuterSpace := c == ' ' && (i == 0 || i == len(value)-1)
		if c == '%' || c < ' ' || c > '~' || isOuterSpace {
			escaped = fmt.Appendf(escaped, "%%%02X", c)
		} else {
			escaped = append(escaped, c)
		}
	}
	return string(escaped)
}

func asciiJSON(text string) string {
	var ascii strings.Builder
	for _, r := range text {
		if r <= '~' {
			ascii.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&ascii, `\u%04x`, unit)
		}
	}
	return ascii.String()
}
