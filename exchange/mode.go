package exchange

import (
	"cmp"
	"fmt"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/upstream"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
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
	setup := setupOf(c)
	return handoff.NewSigner(handoff.SignerOptions{
		Issuer: setup.Issuer, Audience: setup.Audience, ClientAudience: setup.ClientAudience,
		ClientTyp: c.Forward.ClientTyp, Keys: c.Forward.Keys, Algorithm: c.Forward.Algorithm, Now: c.Now,
	})
}

// setupOf fills in the defaults of Forward.
func setupOf(c Config) upstream.Setup {
	f := c.Forward
	audience := cmp.Or(f.Audience, c.TokenEndpoints[0])
	return upstream.Setup{
		Mode:           string(cmp.Or(f.Mode, Headers)),
		HasSecret:      f.Secret != "",
		Issuer:         cmp.Or(f.Issuer, c.TokenEndpoints[0]),
		Audience:       audience,
		ClientAudience: cmp.Or(f.ClientAudience, audience),
		JWKSPath:       cmp.Or(f.JWKSPath, urls.Published(c.BasePath, "jwks.json")),
	}
}
