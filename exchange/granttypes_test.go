package exchange_test

import (
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestGrantTypes(t *testing.T) {
	const password = "grant_type=password&username=boss&password=x&"
	limited := func(t *testing.T, types ...string) *xt.Sidecar {
		s := xt.New(t)
		s.TokenExchange, s.Clients = true, []*exchange.Client{{ID: "app", Keys: xt.MACKeys(), UpstreamSecret: "lent", GrantTypes: types}}
		return s
	}
	refuses := func(t *testing.T, s *xt.Sidecar, body string) {
		t.Helper()
		got := s.Post(body).Refused(oauth.UnauthorizedClient, oauth.GrantTypeNotAllowed)
		st.Equal(t, "sent", got.Sent, nil)
		explained := s.Exchange().Explain(t.Context(), exchange.Question{Input: []byte(body)})
		st.Equal(t, "explained", explained.Reason, oauth.GrantTypeNotAllowed)
	}
	encoded := func() string { return st.Encode(xt.Signed(st.Draft{})) }

	for name, proof := range map[string]func() string{
		"vouched for by an issuer": xt.Client,
		"with a key of its own":    func() string { return xt.ClientOf(xt.Signed(st.Draft{Issuer: "app", Subject: "app"})) },
	} {
		t.Run(name, func(t *testing.T) {
			s, assertion := limited(t, oauth.SAMLGrant, "refresh_token"), proof()
			refuses(t, s, password+assertion)
			refuses(t, s, "grant_type=REFRESH_TOKEN&"+assertion)
			s.Post("grant_type=refresh_token&" + assertion).Accepted() // Nothing was claimed.
			s.Post(xt.Grant() + "&" + proof()).Accepted()
			s.Do(xt.NewRequest(xt.RevokeURL, "token=t&"+proof())).Accepted()
		})
	}
	t.Run("verified by its own grant", func(t *testing.T) {
		s := xt.New(t)
		s.Issuer.Policy.SelfIssued, s.Clients = true, []*exchange.Client{{ID: st.Issuer, GrantTypes: []string{"client_credentials"}}}
		refuses(t, s, xt.Grant())
	})
	t.Run("the SAML grant's name covers its older spellings", func(t *testing.T) {
		for _, draft := range []string{oauth.DraftGrant, oauth.DraftAssertionGrant} {
			limited(t, oauth.SAMLGrant).Post("grant_type=" + draft + "&assertion=" + encoded() + "&" + xt.Client()).Accepted()
			limited(t, draft).Post(xt.Grant() + "&" + xt.Client()).Accepted()
		}
	})
	t.Run("a token exchange is another type", func(t *testing.T) {
		body := "grant_type=" + oauth.TokenExchange + "&subject_token_type=" + oauth.SAMLTokenType + "&subject_token=" + encoded() + "&" + xt.Client()
		refuses(t, limited(t, oauth.SAMLGrant), body)
		limited(t, oauth.TokenExchange).Post(body).Accepted()
	})
	t.Run("a client with its own secret is the upstream's matter", func(t *testing.T) {
		limited(t, "client_credentials").Post(xt.Grant(), "Authorization", xt.Basic("app")).Accepted()
	})
	t.Run("with no list, any", func(t *testing.T) { limited(t).Post(password + xt.Client()).Accepted() })
}
