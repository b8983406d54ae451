package exchange

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func jwtOf(payload string) string {
	return "&client_assertion_type=" + jwtClient + "&client_assertion=e30." + st.Encode(payload) + ".c2ln"
}

func TestClientAssertion(t *testing.T) {
	b := newBench(t)
	b.Clients = []*Client{{ID: "own", Keys: keysOf(st.IdP())}}
	own := func(subject string) string { return st.Sign(st.Draft{Issuer: "own", Subject: subject}.XML()) }

	got := b.post("grant_type=password&username=u&password=p&" + vouched()).accepted()
	equal(t, "form", got.text, "client_id=app&grant_type=password&password=p&username=u")
	equal(t, "headers", got.sent.Header.Get("X-Saml-Client-Id")+got.sent.Header.Get("X-Saml-Subject"), "app")
	equal(t, "record", got.record.Kind+" "+got.record.Subject, "client app")
	stale := b.post(credentialsGrant+clientOf(signed(st.Draft{Subject: "app", Lifetime: -time.Hour}))).refused(invalidClient, validate.Expired)
	equal(t, "verified by an expired assertion", stale.record.ClientVerified, false)
	equal(t, "self-issued", b.post(credentialsGrant+clientOf(own("own"))+"&client_id=own").accepted().sent.Header.Get("X-Saml-Client-Id"), "own")

	for body, want := range map[string]validate.Reason{
		clientOf(signed(st.Draft{})):                                                   clientNotAllowed, // a user of the IdP
		clientOf(signed(st.Draft{Subject: "own"})):                                     clientNotAllowed,
		clientOf(signed(st.Draft{Subject: st.Issuer})):                                 clientNotAllowed,
		clientOf(own("app")):                                                           clientNotAllowed,
		vouched() + "&client_id=other":                                                 clientIDMismatch,
		vouched() + "&client_secret=s":                                                 twoCredentials,
		clientOf(signed(st.Draft{Subject: "app", Endpoint: "urn:x"})):                  validate.WrongAudience,
		clientOf(signed(st.Draft{Subject: "app", Conditions: st.Delegation("other")})): wrongPresenter,
	} {
		equal(t, "challenge", b.post(credentialsGrant+body).refused(invalidClient, want).Header().Get("WWW-Authenticate"), "")
	}
	for credentials, scheme := range map[string]string{basic("app"): "Basic", "bearer x": "Bearer", "Odd\" x": "Basic"} {
		got = b.post(credentialsGrant+vouched(), "Authorization", credentials).answered(http.StatusUnauthorized, invalidClient, twoCredentials)
		equal(t, "challenge", got.Header().Get("WWW-Authenticate"), scheme+` realm="oauth"`)
	}
	b.post(grant(), "Authorization", basic("a")+"\n"+basic("b")).answered(http.StatusUnauthorized, invalidClient, twoCredentials)
	b.post(grant()+"*", "Authorization", basic("a")).refused(invalidGrant, badBase64)
	contains(t, b.post(grantOf(own(st.Subject))).refused(invalidGrant, validate.UnknownIssuer).record.Detail, "is a `client`")

	b = newBench(t)
	b.issuer.Policy = Policy{SubjectAttribute: "uid", Clients: []string{""}}
	b.post(credentialsGrant+clientOf(signed(st.Draft{Subject: " "}))).refused(invalidClient, clientNotAllowed)
}

func TestAClientsKeyAndAnIssuerOfOneNameStayApart(t *testing.T) {
	b := newBench(t)
	b.Clients = []*Client{{ID: st.Issuer, Keys: keysOf(st.IdP())}}
	b.post(credentialsGrant + clientOf(st.Sign(st.Draft{Subject: st.Issuer}.XML()))).accepted()
	b.post(grantOf(st.Sign(st.Draft{}.XML()))).refused(invalidGrant, validate.UnknownKey)
	b.post(grant()).accepted()
}

func TestClientEndpoint(t *testing.T) {
	b := newBench(t)
	forRevocation := func() string { return signed(st.Draft{Subject: "app", Endpoint: revokeURL}) }
	b.upstream = answering(http.StatusOK, "")
	equal(t, "form", b.do(newRequest(revokeURL, "token=t&"+clientOf(forRevocation()))).accepted().text, "client_id=app&token=t")
	b.do(newRequest(revokeURL, "token=t&"+vouched())).accepted()
	b.do(newRequest(revokeURL, grant())).refused(invalidRequest, wrongEndpoint)
	b.post(credentialsGrant+clientOf(forRevocation())).refused(invalidClient, validate.WrongAudience)
}

func TestGrantAndClientTogether(t *testing.T) {
	b := newBench(t)
	got := b.post(grant() + "&" + vouched()).accepted()
	equal(t, "identities", got.sent.Header.Get("X-Saml-Client-Id")+" "+got.sent.Header.Get("X-Saml-Subject"), "app "+st.Subject)
	equal(t, "record", got.record.Kind+" "+got.record.Subject, "grant_and_client "+st.Subject)

	both := signed(st.Draft{Subject: "app"})
	b.post(grantOf(both) + "&" + clientOf(both)).accepted()
	b.post(grantOf(both)+"&"+clientOf(both)).refused(invalidClient, replayed)
	b.post(grantOf("<bad")+"&"+clientOf(signed(st.Draft{}))).refused(invalidClient, clientNotAllowed)
	forged := b.post(grantOf(st.Edit(signed(st.Draft{Issuer: "urn:x"}), "alice", "admin"))+"&"+vouched()).refused(invalidGrant, validate.UnknownIssuer).record
	equal(t, "the client's facts are not the grant's", forged.Subject+forged.Configured, "")
}

func TestSelfIssued(t *testing.T) {
	b := newBench(t)
	b.issuer.Policy = Policy{SelfIssued: true, Clients: []string{"app"}, Presenters: []string{st.Issuer}}
	itself := func() string { return clientOf(signed(st.Draft{Subject: st.Issuer})) }
	for _, suffix := range []string{"", "&client_id=" + url.QueryEscape(st.Issuer), "&" + itself()} {
		equal(t, "client", b.post(grant()+suffix).accepted().sent.Header.Get("X-Saml-Client-Id"), st.Issuer)
	}
	b.post(credentialsGrant + itself()).accepted()
	b.post(credentialsGrant+clientOf(signed(st.Draft{}))).refused(invalidClient, clientNotAllowed)
	b.post(grant()+"&client_id=other").refused(invalidClient, clientIDMismatch)
	b.post(grant()+"&"+vouched()).refused(invalidClient, clientIDMismatch)
	b.post(grant()+"&client_secret=s").refused(invalidClient, twoCredentials)
	b.post(grant()+jwtOf("{}")).refused(invalidClient, twoCredentials)
}

func TestPresenters(t *testing.T) {
	for name, restrict := range map[string]func(*bench) st.Draft{
		"by policy": func(b *bench) st.Draft {
			b.issuer.Policy.Presenters = []string{"app", ""}
			return st.Draft{}
		},
		"by the assertion": func(*bench) st.Draft { return st.Draft{Confirmations: st.Confirmation("app", "")} },
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			b.UpstreamClient = &Client{ID: "app"}
			draft := restrict(b)
			post := func(suffix string, headers ...string) *result {
				return b.post(grantOf(signed(draft))+suffix, headers...)
			}
			post("&" + vouched()).accepted()
			post("&client_id=app").accepted()
			post("&client_id=app", "Authorization", basic("%61pp")).accepted()
			post(jwtOf(`{"iss":"x","sub":"app"}`)).accepted()

			contains(t, post("").refused(invalidGrant, wrongPresenter).record.Detail, "names no client")
			contains(t, post("&client_id=other").refused(invalidGrant, wrongPresenter).record.Detail, "the client is other")
			post("", "Authorization", basic("other")).refused(invalidGrant, wrongPresenter)
			post("&client_id=app", "Authorization", basic("other")).answered(http.StatusUnauthorized, invalidClient, clientIDMismatch)
			post("&client_id=app"+jwtOf(`{"sub":"other"}`)).refused(invalidClient, clientIDMismatch)
			// The upstream might read in these a client that we cannot.
			for _, header := range []string{basic("app") + "!", "Basic YXBw", strings.Replace(basic("app"), "Basic", "Other", 1)} {
				post("&client_id=app", "Authorization", header).refused(invalidGrant, wrongPresenter)
				post(jwtOf(`{"sub":"app"}`), "Authorization", header).refused(invalidGrant, wrongPresenter)
			}
			for _, token := range []string{
				jwtOf(`{"sub":"other","sub":"app"}`), jwtOf(`{"SUB":"app"}`), jwtOf(`{"sub":1}`), jwtOf(`{"sub":"app"`), jwtOf(`{"sub":"app"}`) + ".x",
				strings.Replace(jwtOf(`{"sub":"app"}  `), ".c2ln", "*.c2ln", 1), jwtOf(`{"sub":"app"}` + strings.Repeat(" ", smallBody)),
			} {
				post("&client_id=app"+token).refused(invalidGrant, wrongPresenter)
			}
		})
	}
	newBench(t).post(grant(), "Authorization", "Other x").accepted()
}

func TestUpstreamSecret(t *testing.T) {
	for _, mode := range []Mode{Headers, JWTBearer, Password} {
		b := newBench(t).signing(mode)
		b.issuer.Policy.Clients = []string{"a:b", "post", "keys"}
		b.Clients = []*Client{{ID: "a:b", UpstreamSecret: "p+ é"}, {ID: "post", UpstreamSecret: "s&", SecretInForm: true}, {ID: "keys", Keys: macKeys()}}
		got := b.post(credentialsGrant + clientOf(signed(st.Draft{Subject: "a:b"}))).accepted()
		user, password, _ := got.sent.BasicAuth()
		equal(t, "Basic", user+" "+password+" "+got.text+got.sent.Header.Get("X-Saml-Client-Id"), "a%3Ab p%2B+%C3%A9 grant_type=client_credentials")
		got = b.post(credentialsGrant + clientOf(signed(st.Draft{Subject: "post"}))).accepted()
		equal(t, "post", got.text+got.sent.Header.Get("Authorization"), "client_id=post&client_secret=s%26&grant_type=client_credentials")
		got = b.post(credentialsGrant + clientOf(signed(st.Draft{Subject: "keys"}))).accepted()
		equal(t, "no secret", got.form.Has("client_assertion") || got.sent.Header.Get("X-Saml-Client-Id") == "keys", true)
		got = b.post(grant() + "&client_id=post").accepted()
		equal(t, "a client that only names itself", got.form.Get("client_secret")+got.sent.Header.Get("X-Saml-Client-Id"), "")
	}
}

func TestUpstreamClient(t *testing.T) {
	b := newBench(t)
	b.UpstreamClient = &Client{ID: "stand-in", UpstreamSecret: "secret"}
	got := b.post(grant()).accepted()
	equal(t, "stand-in", got.sent.Header.Get("Authorization")+got.sent.Header.Get("X-Saml-Client-Id"), basic("stand-in"))
	equal(t, "record", got.record.ClientID, "stand-in")
	for _, body := range []string{grant() + "&client_id=x", grant() + "&client_secret=x", grant() + jwtOf("{}"), grant() + "&" + vouched(), "grant_type=password"} {
		equal(t, "Authorization", b.post(body).sent.Header.Get("Authorization"), "")
	}
	equal(t, "own credentials", b.post(grant(), "Authorization", "Other x").sent.Header.Get("Authorization"), "Other x")
	b.UpstreamClient.UpstreamSecret = ""
	got = b.post(grant())
	equal(t, "public", got.form.Get("client_id")+got.sent.Header.Get("Authorization"), "stand-in")
}
