package exchange_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/body"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// withOwnKey also trusts the client "own", which signs with the key of st.IdP.
func withOwnKey(t *testing.T) *xt.Sidecar {
	s := xt.New(t)
	s.Clients = []*exchange.Client{{ID: "own", Keys: xt.KeysOf(st.IdP())}}
	return s
}

func signedByOwn(subject string) string {
	return st.Sign(st.Draft{Issuer: "own", Subject: subject}.XML())
}

func clientAssertion(d st.Draft) string { return xt.ClientOf(xt.Signed(d)) }

func TestClientAssertion(t *testing.T) {
	t.Run("with another grant", func(t *testing.T) {
		got := withOwnKey(t).Post("grant_type=password&username=u&password=p&" + xt.Client()).Accepted()
		st.Equal(t, "form", got.Text, "client_id=app&grant_type=password&password=p&username=u")
		st.Equal(t, "headers", got.Sent.Header.Get("X-Saml-Client-Id")+got.Sent.Header.Get("X-Saml-Subject"), "app")
		st.Equal(t, "record", got.Record.Kind+" "+got.Record.Subject, "client app")
	})
	t.Run("signed by the client", func(t *testing.T) {
		got := withOwnKey(t).Post(xt.CredentialsGrant + xt.ClientOf(signedByOwn("own")) + "&client_id=own").Accepted()
		st.Equal(t, "client", got.Sent.Header.Get("X-Saml-Client-Id"), "own")
	})
	for _, c := range []struct {
		name, body string
		want       validate.Reason
	}{
		{"expired", clientAssertion(st.Draft{Subject: "app", Lifetime: -time.Hour}), validate.Expired},
		{"for a user of the IdP", clientAssertion(st.Draft{}), oauth.ClientNotAllowed},
		{"for a client that is not the IdP's", clientAssertion(st.Draft{Subject: "own"}), oauth.ClientNotAllowed},
		{"for the IdP itself", clientAssertion(st.Draft{Subject: st.Issuer}), oauth.ClientNotAllowed},
		{"by one client for another", xt.ClientOf(signedByOwn("app")), oauth.ClientNotAllowed},
		{"beside another client_id", xt.Client() + "&client_id=other", oauth.ClientIDMismatch},
		{"beside a secret", xt.Client() + "&client_secret=s", oauth.TwoCredentials},
		{"for another server", clientAssertion(st.Draft{Subject: "app", Endpoint: "urn:x"}), validate.WrongAudience},
		{"with another delegate", clientAssertion(st.Draft{Subject: "app", Conditions: st.Delegation("other")}), oauth.WrongPresenter},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := withOwnKey(t).Post(xt.CredentialsGrant+c.body).Refused(oauth.InvalidClient, c.want)
			st.Equal(t, "challenge", got.Header().Get("WWW-Authenticate"), "")
			st.Equal(t, "verified", got.Record.ClientVerified, false)
		})
	}
	t.Run("for nobody", func(t *testing.T) {
		s := xt.New(t)
		s.Issuer.Policy = exchange.Policy{SubjectAttribute: "uid", Clients: []string{""}}
		s.Post(xt.CredentialsGrant+clientAssertion(st.Draft{Subject: " "})).Refused(oauth.InvalidClient, oauth.ClientNotAllowed)
	})
}

func TestTwoAuthorizationHeaders(t *testing.T) {
	xt.New(t).Post(xt.Grant(), "Authorization", xt.Basic("a")+"\n"+xt.Basic("b")).Answered(http.StatusUnauthorized, oauth.InvalidClient, oauth.TwoCredentials)
}

func TestAClientsKeySignsNoGrant(t *testing.T) {
	got := withOwnKey(t).Post(xt.GrantOf(signedByOwn(st.Subject))).Refused(oauth.InvalidGrant, validate.UnknownIssuer)
	st.Contains(t, got.Record.Detail, "is a `client`")
}

func TestAClientsKeyAndAnIssuerOfOneNameStayApart(t *testing.T) {
	s := xt.New(t)
	s.Clients = []*exchange.Client{{ID: st.Issuer, Keys: xt.KeysOf(st.IdP())}}
	s.Post(xt.CredentialsGrant + xt.ClientOf(st.Sign(st.Draft{Subject: st.Issuer}.XML()))).Accepted()
	s.Post(xt.GrantOf(st.Sign(st.Draft{}.XML()))).Refused(oauth.InvalidGrant, validate.UnknownKey)
	s.Post(xt.Grant()).Accepted()
}

func TestGrantAndClientTogether(t *testing.T) {
	t.Run("two assertions", func(t *testing.T) {
		got := xt.New(t).Post(xt.Grant() + "&" + xt.Client()).Accepted()
		st.Equal(t, "identities", got.Sent.Header.Get("X-Saml-Client-Id")+" "+got.Sent.Header.Get("X-Saml-Subject"), "app "+st.Subject)
		st.Equal(t, "record", got.Record.Kind+" "+got.Record.Subject, "grant_and_client "+st.Subject)
	})
	t.Run("one assertion as both", func(t *testing.T) {
		s, both := xt.New(t), xt.Signed(st.Draft{Subject: "app"})
		s.Post(xt.GrantOf(both) + "&" + xt.ClientOf(both)).Accepted()
		s.Post(xt.GrantOf(both)+"&"+xt.ClientOf(both)).Refused(oauth.InvalidClient, oauth.Replayed)
	})
	t.Run("the client is judged first", func(t *testing.T) {
		xt.New(t).Post(xt.GrantOf("<bad")+"&"+clientAssertion(st.Draft{})).Refused(oauth.InvalidClient, oauth.ClientNotAllowed)
	})
	t.Run("the client's facts are not the grant's", func(t *testing.T) {
		forged := xt.GrantOf(st.Edit(xt.Signed(st.Draft{Issuer: "urn:x"}), "alice", "admin"))
		record := xt.New(t).Post(forged+"&"+xt.Client()).Refused(oauth.InvalidGrant, validate.UnknownIssuer).Record
		st.Equal(t, "record", record.Subject+record.Configured, "")
	})
}

func TestSelfIssued(t *testing.T) {
	post := func(t *testing.T, body string) *xt.Result {
		s := xt.New(t)
		s.Issuer.Policy = exchange.Policy{SelfIssued: true, Clients: []string{"app"}, Presenters: []string{st.Issuer}}
		return s.Post(body)
	}
	grant, itself := xt.Grant(), clientAssertion(st.Draft{Subject: st.Issuer})
	for _, c := range []struct {
		name, body string
		want       validate.Reason // none if it is accepted
	}{
		{"a grant alone", grant, ""},
		{"a grant with its client_id", grant + "&client_id=" + url.QueryEscape(st.Issuer), ""},
		{"a grant with its client assertion", grant + "&" + itself, ""},
		{"its client assertion alone", xt.CredentialsGrant + itself, ""},
		{"a client assertion for a user", xt.CredentialsGrant + clientAssertion(st.Draft{}), oauth.ClientNotAllowed},
		{"a grant with another client_id", grant + "&client_id=other", oauth.ClientIDMismatch},
		{"a grant with another client's assertion", grant + "&" + xt.Client(), oauth.ClientIDMismatch},
		{"a grant with a secret", grant + "&client_secret=s", oauth.TwoCredentials},
		{"a grant with a JWT", grant + xt.ClientJWT("{}"), oauth.TwoCredentials},
	} {
		t.Run(c.name, func(t *testing.T) {
			if got := post(t, c.body); c.want != "" {
				got.Refused(oauth.InvalidClient, c.want)
			} else {
				st.Equal(t, "client", got.Accepted().Sent.Header.Get("X-Saml-Client-Id"), st.Issuer)
			}
		})
	}
}

func TestPresenters(t *testing.T) {
	const app, unreadable = "&client_id=app", "names no client"
	jwt := xt.ClientJWT(`{"sub":"app"}`)
	accepted := func(_ *testing.T, got *xt.Result) { got.Accepted() }
	wrong := func(detail string) func(*testing.T, *xt.Result) {
		return func(t *testing.T, got *xt.Result) {
			st.Contains(t, got.Refused(oauth.InvalidGrant, oauth.WrongPresenter).Record.Detail, detail)
		}
	}
	twoClients := func(status int) func(*testing.T, *xt.Result) {
		return func(_ *testing.T, got *xt.Result) { got.Answered(status, oauth.InvalidClient, oauth.ClientIDMismatch) }
	}
	otherScheme := strings.Replace(xt.Basic("app"), "Basic", "Other", 1)
	cases := []struct {
		name, suffix, authorization string
		check                       func(*testing.T, *xt.Result)
	}{
		{"a client assertion", "&" + xt.Client(), "", accepted},
		{"client_id", app, "", accepted},
		{"client_id and Basic, escaped", app, xt.Basic("%61pp"), accepted},
		{"a JWT", xt.ClientJWT(`{"iss":"x","sub":"app"}`), "", accepted},

		{"only upstream_client", "", "", wrong(unreadable)},
		{"another client_id", "&client_id=other", "", wrong("the client is other")},
		{"another client by Basic", "", xt.Basic("other"), wrong("the client is other")},
		{"client_id, but another by Basic", app, xt.Basic("other"), twoClients(http.StatusUnauthorized)},
		{"client_id, but another by JWT", app + xt.ClientJWT(`{"sub":"other"}`), "", twoClients(http.StatusBadRequest)},

		// The upstream might read in these a client that we cannot.
		{"client_id, and Basic that is no base64", app, xt.Basic("app") + "!", wrong(unreadable)},
		{"client_id, and Basic without a colon", app, "Basic YXBw", wrong(unreadable)},
		{"client_id, and another scheme", app, otherScheme, wrong(unreadable)},
		{"a JWT, and Basic that is no base64", jwt, xt.Basic("app") + "!", wrong(unreadable)},
		{"a JWT, and Basic without a colon", jwt, "Basic YXBw", wrong(unreadable)},
		{"a JWT, and another scheme", jwt, otherScheme, wrong(unreadable)},
		{"a JWT with two subjects", app + xt.ClientJWT(`{"sub":"other","sub":"app"}`), "", wrong(unreadable)},
		{"a JWT with SUB", app + xt.ClientJWT(`{"SUB":"app"}`), "", wrong(unreadable)},
		{"a JWT with a number", app + xt.ClientJWT(`{"sub":1}`), "", wrong(unreadable)},
		{"a JWT that is no JSON", app + xt.ClientJWT(`{"sub":"app"`), "", wrong(unreadable)},
		{"a JWT of four parts", app + jwt + ".x", "", wrong(unreadable)},
		{"a JWT that is no base64", app + strings.Replace(xt.ClientJWT(`{"sub":"app"}  `), ".c2ln", "*.c2ln", 1), "", wrong(unreadable)},
		{"a JWT too large to read", app + xt.ClientJWT(`{"sub":"app"}`+strings.Repeat(" ", body.Small)), "", wrong(unreadable)},
	}
	for _, by := range []struct {
		name       string
		presenters []string
		draft      st.Draft
	}{
		{"by policy", []string{"app", ""}, st.Draft{}},
		{"by the assertion", nil, st.Draft{Confirmations: st.Confirmation("app", "")}},
	} {
		for _, c := range cases {
			t.Run(by.name+", "+c.name, func(t *testing.T) {
				s := xt.New(t)
				s.UpstreamClient, s.Issuer.Policy.Presenters = &exchange.Client{ID: "app"}, by.presenters
				r := xt.NewRequest(st.Endpoint, xt.GrantOf(xt.Signed(by.draft))+c.suffix)
				if c.authorization != "" {
					r.Header.Set("Authorization", c.authorization)
				}
				c.check(t, s.Do(r))
			})
		}
	}
	t.Run("with no rule, any credential is the upstream's to judge", func(t *testing.T) {
		xt.New(t).Post(xt.Grant(), "Authorization", "Other x").Accepted()
	})
}
