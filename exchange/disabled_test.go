package exchange_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func grantFrom(issuer, subject string) string {
	return xt.GrantOf(xt.Signed(st.Draft{Issuer: issuer, Subject: subject}))
}

func federationWith(ids ...string) *exchange.Federation {
	members := &source{now: map[string][]validate.Key{}}
	for _, id := range ids {
		members.now[id] = xt.MACKeys()
	}
	return federationOf(members)
}

func TestADisabledIssuer(t *testing.T) {
	s, keys := xt.New(t), &source{now: onlyKeyOf(st.IdP())}
	s.Issuer.Disabled, s.Issuer.Sources, s.Issuer.Policy.SubjectPrefix = true, []exchange.KeySource{keys}, "gone:"
	s.Issuers = append(s.Issuers, &exchange.Issuer{EntityID: "urn:b", Trust: validate.Issuer{Keys: xt.MACKeys()}})
	s.Federations = []*exchange.Federation{federationWith(st.Issuer)}

	got := s.Post(xt.Grant()).Refused(oauth.InvalidGrant, oauth.Disabled)
	st.Equal(t, "it is counted under", got.Record.Configured, st.Issuer)
	stranger := s.Post(grantFrom("urn:unknown", "x")).Refused(oauth.InvalidGrant, validate.UnknownIssuer)
	st.Equal(t, "what the sender is told", got.Field("error_description"), stranger.Field("error_description"))
	s.Post(grantBy(st.IdP())).Refused(oauth.InvalidGrant, oauth.Disabled)
	s.Post(xt.GrantOf(st.Response(xt.Signed(st.Draft{})))).Refused(oauth.InvalidGrant, validate.ResponseNotAccepted)
	s.Post("grant_type=client_credentials&"+xt.Client()).Refused(oauth.InvalidClient, oauth.Disabled)
	st.Equal(t, "refreshes", keys.refreshes, 0)

	s.Post(grantFrom("urn:b", "gone:bob")).Refused(oauth.InvalidGrant, oauth.SubjectNotAllowed)
	s.Post(grantFrom("urn:b", "bob")).Accepted()
	explained := s.Exchange().Explain(t.Context(), exchange.Question{Input: []byte(xt.Grant())})
	st.Equal(t, "what check says", explained.Reason, oauth.Disabled)
}

func TestADisabledFederation(t *testing.T) {
	before := func(t *testing.T, only ...string) *xt.Sidecar {
		s, first := xt.New(t), federationWith("urn:a", "urn:both")
		first.Name, first.Member.Disabled, first.Only = "first", true, only
		s.Federations = []*exchange.Federation{first, federationWith("urn:b", "urn:both")}
		s.Post(grantFrom("urn:a", "x")).Refused(oauth.InvalidGrant, oauth.Disabled)
		s.Post(grantFrom("urn:b", "x")).Accepted()
		s.Post(grantFrom(st.Issuer, "urn:a!x")).Refused(oauth.InvalidGrant, oauth.SubjectNotAllowed)
		return s
	}
	t.Run("with only, no later one speaks for those", func(t *testing.T) {
		s := before(t, "urn:a", "urn:both")
		st.Equal(t, "it is counted under", s.Post(grantFrom("urn:both", "x")).Refused(oauth.InvalidGrant, oauth.Disabled).Record.Configured, "first")
		s.Post(grantFrom("urn:unknown", "x")).Refused(oauth.InvalidGrant, validate.UnknownIssuer)
	})
	t.Run("without, its members are not known", func(t *testing.T) {
		s := before(t)
		s.Post(grantFrom("urn:both", "x")).Accepted()
		got := s.Post(grantFrom("urn:unknown", "x")).Refused(oauth.InvalidGrant, oauth.Disabled).Record
		st.Contains(t, got.Detail, `may be a member of the federation "first"`)
		st.Equal(t, "it is counted under", got.Configured, "")
	})
}

func TestADisabledClient(t *testing.T) {
	const ownToken = "grant_type=client_credentials&"
	own := func() string { return xt.ClientOf(xt.Signed(st.Draft{Issuer: "app", Subject: "app"})) }
	for _, c := range []struct {
		name, form, authorization string
		keys                      []validate.Key
	}{
		{name: "an IdP vouches for it", form: ownToken + xt.Client()},
		{name: "an IdP vouches for it beside a grant", form: xt.Grant() + "&" + xt.Client()},
		{name: "its own assertion", form: ownToken + own(), keys: xt.MACKeys()},
		{name: "its own assertion, with its key gone", form: ownToken + own()},
		{name: "a grant that names it", form: xt.Grant() + "&client_id=app"},
		{name: "a grant with its secret for the upstream", form: xt.Grant(), authorization: rawBasic("app", "x")},
		{name: "the same under an encoded ID", form: xt.Grant(), authorization: rawBasic("%61pp", "x")},
		{name: "a grant with its JWT", form: xt.Grant() + xt.ClientJWT(`{"sub":"app"}`)},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, status := xt.New(t), http.StatusBadRequest
			s.Clients = []*exchange.Client{{ID: "app", Keys: c.keys, Disabled: true}}
			if c.authorization != "" {
				status = http.StatusUnauthorized
			}
			postAs(s, c.form, c.authorization).Answered(status, oauth.InvalidClient, oauth.Disabled)
			postAs(s, xt.Grant(), rawBasic("other", "x")).Accepted()
			unpadded := strings.TrimRight(rawBasic("app", "bad"), "=")
			postAs(s, xt.Grant(), unpadded).Answered(http.StatusUnauthorized, oauth.InvalidClient, oauth.NoClientSecret)
		})
	}
	t.Run("as the upstream_client", func(t *testing.T) {
		s := xt.New(t)
		s.UpstreamClient, s.Clients = &exchange.Client{ID: "app"}, []*exchange.Client{{ID: "app", Disabled: true}}
		s.Post(xt.Grant()).Refused(oauth.InvalidClient, oauth.Disabled)
		s.Post(xt.Grant() + "&client_id=other").Accepted()
	})
	t.Run("its own grant", func(t *testing.T) {
		s := xt.New(t)
		s.Issuer.Policy.SelfIssued, s.Clients = true, []*exchange.Client{{ID: st.Issuer, Disabled: true}}
		s.Post(xt.Grant()).Refused(oauth.InvalidClient, oauth.Disabled)
	})
}
