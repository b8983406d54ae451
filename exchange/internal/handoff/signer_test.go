package handoff

import (
	"crypto"
	"crypto/elliptic"
	"errors"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

type brokenSigner struct{ jose.Signer }

func (brokenSigner) Sign([]byte) (*jose.JSONWebSignature, error) { return nil, errors.ErrUnsupported }

func TestNothingGoesOnUnsigned(t *testing.T) {
	working, _, err := NewSigner(SignerOptions{Keys: []crypto.Signer{st.EC(elliptic.P256()).Key}, Now: st.Noon})
	if err != nil {
		t.Fatal(err)
	}
	noGrants, noClients := *working, *working
	noGrants.grants, noClients.clients = brokenSigner{}, brokenSigner{}
	for _, c := range []struct {
		name string
		mode Mode
	}{
		{"jwt_bearer, the grant's JWT", JWTBearer{Signer: &noGrants}},
		{"jwt_bearer, the client's JWT", JWTBearer{Signer: &noClients}},
		{"password, the grant's JWT", Password{Signer: &noGrants}},
		{"password, the client's JWT", Password{Signer: &noClients}},
	} {
		t.Run(c.name, func(t *testing.T) {
			_, refused := c.mode.Translate(t.Context(), Decision{Grant: &Grant{}, Client: &Client{ID: "app"}}, nil)
			if refused == nil || refused.Code != oauth.ServerError || refused.Reason != oauth.HandOffFailed {
				t.Errorf("got %v", refused)
			}
		})
	}
}
