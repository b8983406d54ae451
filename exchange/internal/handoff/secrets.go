package handoff

import (
	"net/url"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/redact"
)

// minInSuccess keeps a secret that is a mere word, such as "bearer", from costing a token.
const minInSuccess = 16

// secretsIn returns what a mode has added to the request, but for the code.
func secretsIn(fields Fields, credentials *Credentials) []string {
	secrets := []string{fields.Header.Get("X-Saml-Secret"), fields.Form.Get("code_verifier")}
	if credentials != nil {
		secrets = append(secrets, credentials.Secret)
	}
	for _, name := range [...]string{"assertion", "password", "client_assertion"} {
		// The rest of a JWT is useless alone, and much like that of the upstream's own tokens.
		jwt := fields.Form.Get(name)
		secrets = append(secrets, jwt[strings.LastIndexByte(jwt, '.')+1:])
	}
	return secrets
}

// HiddenInError returns what the caller must not find in an error.
func (o Outgoing) HiddenInError() redact.Secrets {
	return redact.New(append(slices.Clip(o.ours), o.code)...).AndWhole(o.basic)
}

// HiddenInSuccess returns what the caller must not find in a success. The code is
// spent by then. A part of a secret does not count, since it may be the client's ID.
func (o Outgoing) HiddenInSuccess() redact.Secrets {
	var long []string
	for _, secret := range o.ours {
		if len(secret) >= minInSuccess {
			long = append(long, secret)
		}
	}
	return redact.Secrets{}.AndWhole(long...)
}

// HiddenInLog returns what must not be logged: also the caller's own secrets.
func (o Outgoing) HiddenInLog() redact.Secrets {
	_, credentials, _ := strings.Cut(o.Request.Header.Get("Authorization"), " ")
	_, encoded, _ := o.Request.BasicAuth()
	password, _ := url.QueryUnescape(encoded)
	secrets := slices.Concat(o.ours, o.private, []string{credentials, encoded, password})
	for name, values := range o.Form {
		switch name {
		case "grant_type", "scope", "client_id", "client_assertion_type", "redirect_uri",
			"resource", "audience", "token_type_hint", "username":
		default:
			secrets = append(secrets, values...)
		}
	}
	return redact.New(secrets...)
}
