package form

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/wire"
)

// draftGrants are the grant types of the drafts that became RFC 7522.
var draftGrants = [...]string{
	"http://oauth.net/grant_type/saml/2.0/bearer",
	"http://oauth.net/grant_type/assertion/saml/2.0/bearer",
}

var samlTypes = [...]string{oauth.SAMLGrant, oauth.SAMLClient, draftGrants[0], draftGrants[1]}

// protocolParameters decide who gets what. Each must have exactly one reading.
var protocolParameters = [...]string{
	"grant_type", "assertion", "scope", "client_id", "client_secret", "client_assertion", "client_assertion_type",
	"username", "password", "code", "code_verifier", "redirect_uri", "refresh_token", "token", "token_type_hint",
}

// MentionsSAML reports whether any server could take the request for a SAML
// one. It is as lax as the laxest of them, and Read is then strict.
func MentionsSAML(r *http.Request, body string, maxBody int64) bool {
	if formMentionsSAML(r.URL.RawQuery) {
		return true
	}
	if coding := r.Header.Get("Content-Encoding"); coding != "" {
		// Bounded like any small body. A request that hides its type further in
		// goes on as one without SAML, so with nothing to show that it was verified.
		inflated, _ := wire.Decompress(coding, []byte(body), min(maxBody, SmallBody))
		body += "&" + string(inflated)
	}
	if strings.IndexByte(body, 0) >= 0 {
		body = strings.ReplaceAll(body, "\x00", "") // UTF-16
	}
	if formMentionsSAML(body) {
		return true
	}
	// JSON or multipart, which some servers take at their token endpoint.
	return !strings.HasPrefix(strings.ToLower(r.Header.Get("Content-Type")), oauth.FormType) &&
		slices.ContainsFunc(samlTypes[:], func(name string) bool { return strings.Contains(body, name) })
}

func formMentionsSAML(form string) bool {
	// No name or value that matters is longer, even with every byte escaped.
	const longest = 512
	for pair := range strings.SplitSeq(form, "&") {
		for pair := range strings.SplitSeq(pair, ";") {
			name, value, _ := strings.Cut(pair, "=")
			if len(value) < len(draftGrants[0]) || len(value) > longest || len(name) > longest {
				continue
			}
			value = strings.ToLower(strings.TrimSpace(unescape(value)))
			if meaning := readsAs(unescape(name)); slices.Contains(samlTypes[:], value) &&
				(meaning == "grant_type" || meaning == "client_assertion_type") {
				return true
			}
		}
	}
	return false
}

// unescape leaves alone what it cannot decode, as lax servers do.
func unescape(text string) string {
	if decoded, err := url.QueryUnescape(text); err == nil {
		return decoded
	}
	return text
}

// readsAs returns the protocol parameter that some server would take name for,
// or "". ASP.NET ignores case, qs reads [scope] and scope[0], and PHP turns
// dots, spaces and brackets into underscores and stops at a NUL.
func readsAs(name string) string {
	if slices.Contains(protocolParameters[:], name) {
		return name
	}
	name, _, _ = strings.Cut(strings.ToLower(strings.ToUpper(name)), "\x00")
	name = strings.TrimLeft(name, "[] ")
	underscores := func(r rune) rune {
		if r >= 'a' && r <= 'z' || r >= '0' && r <= '9' {
			return r
		}
		return '_'
	}
	head := name
	if end := strings.IndexAny(name, "[]"); end >= 0 {
		head = name[:end]
	}
	for _, reading := range [...]string{name, head} {
		if folded := strings.Trim(strings.Map(underscores, reading), "_"); slices.Contains(protocolParameters[:], folded) {
			return folded
		}
	}
	return ""
}
