package exchange

import (
	"cmp"
	"fmt"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
)

// ReservedClaim reports whether a JWT claim is the hand-off's own, so that no
// attribute can be passed under its name.
func ReservedClaim(name string) bool { return handoff.ReservedClaim(name) }

// newMode returns the configured hand-off, and its public keys if it signs.
func newMode(c Config) (mode handoff.Mode, jwks []byte, err error) {
	f := c.Forward
	switch cmp.Or(f.Mode, Headers) {
	case Headers:
		return handoff.Headers{GrantType: f.GrantType, Secret: f.Secret}, nil, nil
	case JWTBearer:
		signer, jwks, err := newSigner(c)
		return handoff.JWTBearer{GrantType: f.GrantType, Signer: signer}, jwks, err
	case Password:
		signer, jwks, err := newSigner(c)
		return handoff.Password{GrantType: f.GrantType, Signer: signer}, jwks, err
	case AuthorizationCode:
		signer, jwks, err1 := newSigner(c)
		mode, err2 := newCodeFlow(f, signer)
		return mode, jwks, cmp.Or(err1, err2)
	}
	return nil, nil, fmt.Errorf("the forward mode %q is not one of "+
		"headers, jwt_bearer, password and authorization_code", f.Mode)
}

func newSigner(c Config) (*handoff.Signer, []byte, error) {
	f := c.Forward
	audience := cmp.Or(f.Audience, c.TokenEndpoints[0])
	return handoff.NewSigner(handoff.SignerOptions{
		Issuer: cmp.Or(f.Issuer, c.TokenEndpoints[0]), Audience: audience,
		ClientAudience: cmp.Or(f.ClientAudience, audience), ClientTyp: f.ClientTyp,
		Keys: f.Keys, Algorithm: f.Algorithm, Now: c.Now,
	})
}
