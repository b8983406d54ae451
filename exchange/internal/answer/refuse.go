package answer

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
)

// ErrorOptions are what an OAuth error says besides the refusal.
type ErrorOptions struct {
	ID      string // error_id
	URI     string // error_uri
	Verbose bool   // give the client the operator's detail
	// AlwaysChallenge makes every invalid_client a 401, as RFC 7662 §2.3 asks.
	AlwaysChallenge bool
}

// Refuse writes the OAuth error for a refusal of r.
func Refuse(w http.ResponseWriter, r *http.Request, refused *oauth.Refusal, options ErrorOptions) {
	status := Status(refused)
	header := w.Header()
	if refused.Code == oauth.Unavailable {
		header.Set("Retry-After", "2")
	}
	credentials := r.Header.Get("Authorization")
	if refused.Code == oauth.InvalidClient && (credentials != "" || options.AlwaysChallenge) {
		status = http.StatusUnauthorized
		header.Set("WWW-Authenticate", challenge(credentials))
	}
	description := refused.Message
	if options.Verbose && !refused.Secret {
		description = refused.Detail
	}
	header.Set("Content-Type", "application/json")
	header.Set("Cache-Control", "no-store")
	header.Set("Pragma", "no-cache")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set(ErrorIDHeader, options.ID) // Some libraries drop the members that they do not know.
	w.WriteHeader(status)
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false) // Some do not decode \u0026 in an error_uri.
	_ = encoder.Encode(struct {
		Error       oauth.Code `json:"error"`
		Description string     `json:"error_description"`
		URI         string     `json:"error_uri,omitempty"`
		ID          string     `json:"error_id"`
	}{refused.Code, strings.Map(descriptionRune, description), options.URI, options.ID})
}

// challenge names the scheme that the client used (RFC 6749 §5.2).
func challenge(credentials string) string {
	scheme, _, _ := strings.Cut(strings.ToLower(credentials), " ")
	known := map[string]string{"bearer": "Bearer", "dpop": "DPoP"}
	return cmp.Or(known[scheme], "Basic") + ` realm="oauth"`
}

// descriptionRune keeps to the alphabet of RFC 6749 §5.2.
func descriptionRune(r rune) rune {
	switch {
	case r == '"':
		return '\''
	case r < ' ' || r > '~' || r == '\\':
		return '?'
	}
	return r
}
