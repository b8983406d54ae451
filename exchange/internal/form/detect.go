package form

import (
	"iter"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/body"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/wire"
)

var samlTypes = [...]string{oauth.SAMLGrant, oauth.SAMLClient, oauth.DraftGrant, oauth.DraftAssertionGrant}

// protocolParameters decide who gets what. Each must have exactly one reading.
var protocolParameters = [...]string{
	"grant_type", "assertion", "scope", "client_id", "client_secret", "client_assertion", "client_assertion_type",
	"username", "password", "code", "code_verifier", "redirect_uri", "refresh_token", "token", "token_type_hint",
}

// exchangeParameters do so too, where token exchange is taken.
var exchangeParameters = [...]string{
	"subject_token", "subject_token_type", "actor_token", "actor_token_type", "requested_token_type",
}

func (rules Rules) isProtocol(name string) bool {
	if slices.Contains(protocolParameters[:], name) {
		return true
	}
	return rules.TokenExchange && slices.Contains(exchangeParameters[:], name)
}

// MentionsSAML reports whether any server could take the request for a SAML
// one. It is as lax as the laxest of them, and Read is then strict.
func MentionsSAML(r *http.Request, text string, rules Rules, maxBody int64) bool {
	if coding := r.Header.Get("Content-Encoding"); coding != "" {
		// Bounded like any small body. A request that hides its type further in
		// goes on as one without SAML, so with nothing to show that it was verified.
		inflated, _ := wire.Decompress(coding, []byte(text), min(maxBody, body.Small))
		text += "&" + string(inflated)
	}
	if strings.IndexByte(text, 0) >= 0 {
		text = strings.ReplaceAll(text, "\x00", "") // UTF-16
	}
	if rules.formsMentionSAML(r.URL.RawQuery, text) {
		return true
	}
	if strings.HasPrefix(strings.ToLower(r.Header.Get("Content-Type")), oauth.FormType) {
		return false
	}
	// JSON or multipart, which some servers take at their token endpoint.
	has := func(name string) bool { return strings.Contains(text, name) }
	if slices.ContainsFunc(samlTypes[:], has) {
		return true
	}
	return rules.TokenExchange && has(oauth.TokenExchange) && samlSubjectType.MatchString(text)
}

// samlSubjectType finds that field in JSON or multipart. An exchange that only
// asks for a SAML token has the same value in another field, and is not ours.
var samlSubjectType = regexp.MustCompile(`subject_token_type"?[^:]*:?\s*"?` + oauth.SAMLTokenType)

// formsMentionSAML reads the forms as one, as servers that join query and body do.
func (rules Rules) formsMentionSAML(forms ...string) bool {
	var exchange, samlSubject bool
	for _, form := range forms {
		for name, value := range laxTypes(form) {
			meaning := rules.readsAs(name)
			namesAType := meaning == "grant_type" || meaning == "client_assertion_type"
			switch {
			case namesAType && slices.Contains(samlTypes[:], value):
				return true
			case meaning == "grant_type" && value == oauth.TokenExchange:
				exchange = true
			case meaning == "subject_token_type" && value == oauth.SAMLTokenType:
				samlSubject = true
			}
		}
	}
	return exchange && samlSubject
}

// laxTypes yields the pairs of a form whose value is about as long as the name
// of a type, with that value trimmed and in small letters.
func laxTypes(form string) iter.Seq2[string, string] {
	// No name or value that matters is longer, even with every byte escaped.
	const shortest, longest = len(oauth.SAMLTokenType), 512
	return func(yield func(name, value string) bool) {
		for pair := range strings.SplitSeq(form, "&") {
			for pair := range strings.SplitSeq(pair, ";") {
				name, value, _ := strings.Cut(pair, "=")
				if len(value) < shortest || len(value) > longest || len(name) > longest {
					continue
				}
				if !yield(unescape(name), folded(unescape(value))) {
					return
				}
			}
		}
	}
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
func (rules Rules) readsAs(name string) string {
	if rules.isProtocol(name) {
		return name
	}
	name = strings.ToLower(strings.ToUpper(name)) // By way of capitals, ſ becomes s.
	name, _, _ = strings.Cut(name, "\x00")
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
		meaning := strings.Trim(strings.Map(underscores, reading), "_")
		if rules.isProtocol(meaning) {
			return meaning
		}
	}
	return ""
}
