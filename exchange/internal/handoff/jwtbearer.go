package handoff

import (
	"cmp"
	"context"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
)

// JWTBearer turns a grant into one of RFC 7523.
type JWTBearer struct {
	GrantType string // RFC 7523's if empty
	Signer    *Signer
}

// Translate implements Mode.
func (m JWTBearer) Translate(_ context.Context, decision Decision, _ Upstream) (Fields, *oauth.Refusal) {
	parameters, refused := m.Signer.clientParameters(decision.Client)
	if refused != nil || decision.Grant == nil {
		return Fields{Form: parameters}, refused
	}
	token, refused := m.Signer.grantJWT(decision.Grant)
	parameters.Set("grant_type", cmp.Or(m.GrantType, oauth.JWTGrant))
	parameters.Set("assertion", token)
	return Fields{Form: parameters}, refused
}
