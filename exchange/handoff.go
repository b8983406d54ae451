package exchange

import (
	"cmp"
	"fmt"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy"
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
	return nil, nil, fmt.Errorf("the forward mode %q is not one of headers, jwt_bearer, password and authorization_code", f.Mode)
}

func newSigner(c Config) (*handoff.Signer, []byte, error) {
	f := c.Forward
	audience := cmp.Or(f.Audience, c.TokenEndpoints[0])
	return handoff.NewSigner(handoff.SignerOptions{
		Issuer: cmp.Or(f.Issuer, c.TokenEndpoints[0]), Audience: audience, ClientAudience: cmp.Or(f.ClientAudience, audience),
		ClientTyp: f.ClientTyp, Keys: f.Keys, Algorithm: f.Algorithm, Now: c.Now,
	})
}

// handOffOf returns what the upstream is told of an accepted request. clients
// are the configured ones, by ID; upstreamClient may be nil.
func handOffOf(d policy.Decision, clients map[string]*Client, upstreamClient *Client) handoff.Decision {
	told := handoff.Decision{ClientID: d.Client.ID}
	if d.Grant != nil {
		told.Grant = grantOf(d)
	}
	switch sender, configured := d.Client, clients[d.Client.ID]; {
	case sender.Verified() && configured != nil && configured.UpstreamSecret != "":
		told.Credentials = credentialsOf(configured)
	case sender.Verified():
		told.Client = &handoff.Client{ID: sender.ID, Issuer: sender.Proof.Issuer, Expires: sender.Proof.Expires}
	case sender.ID == "" && !sender.HasCredentials && upstreamClient != nil:
		told.ClientID, told.Credentials = upstreamClient.ID, credentialsOf(upstreamClient)
	}
	return told
}

func credentialsOf(c *Client) *handoff.Credentials {
	return &handoff.Credentials{ID: c.ID, Secret: c.UpstreamSecret, InForm: c.SecretInForm}
}

func grantOf(d policy.Decision) *handoff.Grant {
	authentication, _ := policy.AcceptedAuthentication(d.Grant)
	return &handoff.Grant{
		Subject: d.Subject.Full, SubjectFormat: d.Subject.Format, SubjectQualifier: d.Subject.Qualifier,
		Issuer: d.Grant.Issuer, AssertionID: d.Grant.ID, Expires: d.Grant.Expires,
		Authentication: authentication, Attributes: policy.PassedAttributes(d.Grant.Policy, d.Attributes), Scope: d.Scope,
	}
}
