package handoff

import (
	"cmp"
	"context"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
)

// Password turns a grant into a password grant, whose password is a JWT.
type Password struct {
	GrantType string // password if empty
	Signer    *Signer
}

// Translate implements Mode.
func (m Password) Translate(_ context.Context, decision Decision, _ Upstream) (Fields, *oauth.Refusal) {
	parameters, refused := m.Signer.clientParameters(decision.Client)
	if refused != nil || decision.Grant == nil {
		return Fields{Form: parameters}, refused
	}
	token, refused := m.Signer.grantJWT(decision.Grant)
	parameters.Set("grant_type", cmp.Or(m.GrantType, "password"))
	parameters.Set("username", decision.Grant.Subject)
	parameters.Set("password", token)
	return Fields{Form: parameters}, refused
}
