package observe

import (
	"net/http"
	"strings"

	"github.com/caddyserver/caddy/v2"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
)

const placeholderPrefix = "http.saml_bearer."

// BlankPlaceholders makes ours empty until Forwarding sets them. Caddy leaves one
// that it does not know as it is written, which an upstream could take for a name.
func BlankPlaceholders(r *http.Request) {
	if replacer, ok := r.Context().Value(caddy.ReplacerCtxKey).(*caddy.Replacer); ok {
		replacer.Map(func(name string) (any, bool) { return "", strings.HasPrefix(name, placeholderPrefix) })
	}
}

// Forwarding gives later handlers the verified identity. Caddy does not expand
// a value that was set, so braces in one stay text.
func (a *Auditor) Forwarding(r *http.Request, record *exchange.Record) {
	replacer, ok := r.Context().Value(caddy.ReplacerCtxKey).(*caddy.Replacer)
	if !ok {
		return
	}
	replacer.Set(placeholderPrefix+"id", record.ID)
	replacer.Set(placeholderPrefix+"kind", record.Kind)
	replacer.Set(placeholderPrefix+"issuer", record.Issuer)
	replacer.Set(placeholderPrefix+"subject", record.Subject)
	replacer.Set(placeholderPrefix+"assertion_id", record.AssertionID)
	replacer.Set(placeholderPrefix+"scope", record.Scope)
	if record.ClientVerified {
		replacer.Set(placeholderPrefix+"client_id", record.ClientID)
	}
	replacer.Set("http.auth.user.id", a.subject(record))
}
