package exchange_test

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

const back = "https://as.example.com/cb"

// legacy is a sidecar in the authorization_code mode, and what its upstream saw.
type legacy struct {
	*xt.Sidecar
	// pages answer the hops in turn, and the last one again and again.
	pages []exchange.Next
	token exchange.Next
	hops  []*http.Request
}

// to redirects. STATE stands for the state of the login.
func (l *legacy) to(location string, headers ...string) exchange.Next {
	return func(w http.ResponseWriter, r *http.Request) error {
		state := l.hops[0].URL.Query().Get("state")
		return xt.Answering(http.StatusFound, "moved", append(headers, "Location", strings.ReplaceAll(location, "STATE", state))...)(w, r)
	}
}

func newLegacy(t *testing.T) *legacy {
	l := &legacy{Sidecar: xt.New(t).Signing(exchange.AuthorizationCode), token: xt.Answering(http.StatusOK, xt.UsualJSON)}
	l.Forward.CodeFlow = exchange.CodeFlow{
		AuthorizationEndpoint: "https://as.example.com/authorize", RedirectURIs: []exchange.RedirectURI{{URL: back}}, UserHeader: "X-Remote-User",
	}
	l.pages = []exchange.Next{l.to(back + "?code=c%2B&state=STATE")}
	l.Upstream = func(w http.ResponseWriter, r *http.Request) error {
		if r.Method == http.MethodPost {
			return l.token(w, r)
		}
		l.hops = append(l.hops, r)
		return l.pages[min(len(l.hops), len(l.pages))-1](w, r)
	}
	return l
}

func (l *legacy) post(body string, headers ...string) *xt.Result {
	l.hops = nil
	got := l.Post(body, headers...)
	if got.Sent != nil && got.Sent.Method == http.MethodGet {
		got.Sent = nil // a hop is no token request
	}
	return got
}

func forApp() string { return xt.Grant() + "&client_id=app" }

func TestTheLoginGetsOnlyWhatIsOurs(t *testing.T) {
	l := newLegacy(t)
	l.Forward.Secret, l.Forward.AddScopes, l.Forward.Params = "proof", []string{"openid", "read"}, map[string][]string{"prompt": {"none"}}
	l.Forward.AuthorizationEndpoint += "?realm=a"
	l.Issuer.Policy.Attributes = []exchange.PassedAttribute{{Name: "g"}}
	l.pages = slices.Insert(l.pages, 0, l.to("login/a%2Fb?x=1", "Set-Cookie", "inner=1; Secure; Domain=example.com", "Leak", "yes"))
	grant := xt.GrantOf(xt.Signed(st.Draft{Subject: "a%41 b", Attributes: st.Attribute("g", "v")}))
	got := l.post(grant+"&scope=read&code=mine&code_verifier=mine&redirect_uri=mine&prompt=mine&state=mine&resource=r",
		"Authorization", xt.Basic("app"), "Cookie", "mine=1", "Mine", "1", "X-Remote-User", "mine").Accepted()

	query := l.hops[0].URL.Query()
	challenge := sha256.Sum256([]byte(got.Form.Get("code_verifier")))
	st.Equal(t, "PKCE", query.Get("code_challenge"), base64.RawURLEncoding.EncodeToString(challenge[:]))
	st.Equal(t, "lengths", len(got.Form.Get("code_verifier")) >= 43 && len(query.Get("state")) >= 22, true)
	maps.DeleteFunc(query, func(name string, _ []string) bool { return name == "state" || name == "code_challenge" })
	st.Equal(t, "query", fmt.Sprint(query),
		"map[client_id:[app] code_challenge_method:[S256] prompt:[none] realm:[a] redirect_uri:["+back+"] response_type:[code] scope:[read openid]]")
	const ours = `User-Agent:[caddy-saml-bearer] X-Remote-User:[a%41 b] X-Saml-Attributes:[{"g":["v"]}] X-Saml-Secret:[proof]]`
	st.Equal(t, "first hop", fmt.Sprint(l.hops[0].Header), "map[Accept:[text/html, */*] "+ours)
	st.Equal(t, "second hop", fmt.Sprint(l.hops[1].Host, l.hops[1].RequestURI, l.hops[1].Header), "as.example.com/login/a%2Fb?x=1map[Accept:[text/html, */*] Cookie:[inner=1] "+ours)

	got.Form.Del("code_verifier")
	st.Equal(t, "token request", got.Form.Encode(), "code=c%2B&grant_type=authorization_code&prompt=mine&redirect_uri="+url.QueryEscape(back)+"&resource=r&state=mine")
	sent := got.Sent.Header
	st.Equal(t, "its headers", fmt.Sprint(sent["Authorization"], sent["X-Saml-Secret"], sent["X-Remote-User"], sent["Cookie"]), "["+xt.Basic("app")+"] [proof] [] [mine=1]")
	st.Equal(t, "of the hops' responses", got.Header().Get("Set-Cookie")+got.Header().Get("Leak")+got.Header().Get("Location"), "")
	st.Equal(t, "answer", got.Body.String(), withScope("read openid"))

	first := l.hops[0].URL.Query()
	l.post(forApp()).Accepted()
	next := l.hops[0].URL.Query()
	st.Equal(t, "the next login's cookies", l.hops[0].Header.Get("Cookie"), "")
	st.Equal(t, "its state and challenge are new", next.Get("state") != first.Get("state") && next.Get("code_challenge") != first.Get("code_challenge"), true)
}

func TestHowALoginEnds(t *testing.T) {
	const good, ok, bad, gateway = "?code=c&state=STATE", http.StatusOK, http.StatusBadRequest, http.StatusBadGateway
	type pages = func(*legacy) []exchange.Next
	redirects := func(locations ...string) pages {
		return func(l *legacy) (all []exchange.Next) {
			for _, location := range locations {
				all = append(all, l.to(location))
			}
			return all
		}
	}
	then := func(page exchange.Next) pages { return func(*legacy) []exchange.Next { return []exchange.Next{page} } }
	page := func(status int, body string) pages { return then(xt.Answering(status, body+" hidden")) }
	for _, c := range []struct {
		name   string
		pages  pages
		status int
		code   oauth.Code
		reason validate.Reason
		detail string
		hops   int
		spent  bool
	}{
		{"a relative redirect URI", redirects("/cb" + good), ok, "", "", "", 1, true},
		{"with a fragment", redirects(back + good + "#_"), ok, "", "", "", 1, true},
		{"the origin in another spelling", redirects("https://AS.example.com:443", back+good), ok, "", "", "", 2, true},
		{"an inner code with its own state", redirects("/inner?code=x&state=y", back+good), ok, "", "", "", 2, true},
		{"a code that is an error's", redirects("/retry?code=403", back+good), ok, "", "", "", 2, true},
		{"ten redirects", redirects(append(slices.Repeat([]string{"/on"}, 10), back+good)...), ok, "", "", "", 11, true},

		{"a loop", redirects("/on"), gateway, oauth.ServerError, oauth.LoginFailed, "more than 10 redirects", 11, false},
		{"another host", redirects("https://idp.example/sso;hidden?hidden"), bad, oauth.InvalidGrant, oauth.LoginFailed, "https://idp.example/sso, which is outside", 1, false},
		{"another scheme", redirects("http://as.example.com/on"), bad, oauth.InvalidGrant, oauth.LoginFailed, "outside", 1, false},
		{"another port", redirects("//as.example.com:8443/on"), bad, oauth.InvalidGrant, oauth.LoginFailed, "outside", 1, false},
		{"our host as a user name", redirects("https://as.example.com@other.example/on"), bad, oauth.InvalidGrant, oauth.LoginFailed, "outside", 1, false},
		{"nearly the redirect URI", redirects(back + "/" + good), gateway, oauth.ServerError, oauth.LoginFailed, "not exactly `redirect_uri`", 1, true},
		{"a code for another host", redirects("https://other.example/cb" + good), gateway, oauth.ServerError, oauth.LoginFailed, "not exactly", 1, true},
		{"another state", redirects(back + "?code=hidden&state=x"), gateway, oauth.ServerError, oauth.LoginFailed, "state", 1, true},
		{"no state", redirects(back + "?code=c"), gateway, oauth.ServerError, oauth.LoginFailed, "state", 1, true},
		{"two states", redirects(back + good + "&state=x"), gateway, oauth.ServerError, oauth.LoginFailed, "state", 1, true},
		{"two codes", redirects(back + good + "&code=d"), gateway, oauth.ServerError, oauth.LoginFailed, "one code", 1, true},
		{"no code", redirects(back + "?state=STATE"), gateway, oauth.ServerError, oauth.LoginFailed, "one code", 1, false},
		{"a code in the fragment", redirects(back + "#code=hidden&state=STATE"), gateway, oauth.ServerError, oauth.LoginFailed, "state", 1, true},

		{"access_denied", redirects(back + "?error=access_denied&error_description=why&state=STATE"), bad, oauth.InvalidGrant, oauth.LoginRefused, `"access_denied": "why"`, 1, false},
		{"invalid_scope, with no state", redirects(back + "?error=invalid_scope"), bad, oauth.InvalidScope, oauth.LoginRefused, "302 at /authorize", 1, false},
		{"unsupported_response_type", redirects(back + "?error=unsupported_response_type&state=STATE"), bad, oauth.UnauthorizedClient, oauth.LoginRefused, "", 1, false},
		{"temporarily_unavailable", redirects(back + "?error=temporarily_unavailable&state=STATE"), http.StatusServiceUnavailable, oauth.Unavailable, oauth.LoginRefused, "", 1, false},
		{"an error beside a code", redirects(back + good + "&error=server_error"), gateway, oauth.ServerError, oauth.LoginRefused, "", 1, true},
		{"an error with another state", redirects(back + "?error=invalid_scope&state=x"), gateway, oauth.ServerError, oauth.LoginFailed, "state", 1, false},

		{"a login form", page(ok, `<form><input type="password"> confirm`), bad, oauth.InvalidGrant, oauth.LoginFailed, "200 at /authorize: most likely the user header", 1, false},
		{"a consent form", page(ok, `<form><button name="allow">`), bad, oauth.InvalidGrant, oauth.LoginFailed, "most likely consent", 1, false},
		{"a page with a token", page(ok, xt.UsualJSON), bad, oauth.InvalidGrant, oauth.LoginFailed, "most likely the client", 1, false},
		{"a 401", page(http.StatusUnauthorized, ""), bad, oauth.InvalidGrant, oauth.LoginFailed, "most likely the user header", 1, false},
		{"a login page that is missing", func(l *legacy) []exchange.Next {
			return []exchange.Next{l.to("/users/sign_in"), xt.Answering(http.StatusNotFound, "")}
		},
			bad, oauth.InvalidGrant, oauth.LoginFailed, "404 at /users/sign_in: most likely the user header", 2, false},
		{"a 403", page(http.StatusForbidden, ""), bad, oauth.InvalidGrant, oauth.LoginFailed, "most likely the user header", 1, false},
		{"a 404", page(http.StatusNotFound, ""), bad, oauth.InvalidGrant, oauth.LoginFailed, "most likely `authorization_endpoint`", 1, false},
		{"a 500", page(http.StatusInternalServerError, ""), gateway, oauth.ServerError, oauth.LoginFailed, "500 at /authorize", 1, false},
		{"a redirect to nowhere", page(http.StatusFound, ""), bad, oauth.InvalidGrant, oauth.LoginFailed, "302 at /authorize", 1, false},
		{"a 200 with a Location", then(xt.Answering(ok, "", "Location", back+"?code=c")), bad, oauth.InvalidGrant, oauth.LoginFailed, "200", 1, false},
		{"a later handler's 429", then(func(http.ResponseWriter, *http.Request) error { return proxyError{status: http.StatusTooManyRequests} }),
			http.StatusServiceUnavailable, oauth.Unavailable, oauth.LoginFailed, "429 at /authorize", 1, false},
		{"no handler", then(func(http.ResponseWriter, *http.Request) error { return nil }), gateway, oauth.ServerError, oauth.LoginFailed, "no handler", 1, false},
		{"no answer", then(func(http.ResponseWriter, *http.Request) error { return errors.New("refused") }), gateway, oauth.ServerError, oauth.UpstreamFailed, "at /authorize: refused", 1, false},
		{"a 431 that is broken off", then(breakingOff(xt.Answering(http.StatusRequestHeaderFieldsTooLarge, ""))),
			bad, oauth.InvalidGrant, oauth.LoginFailed, "the headers are too large", 1, false},
		{"broken off", then(func(http.ResponseWriter, *http.Request) error { panic(http.ErrAbortHandler) }), gateway, oauth.ServerError, oauth.UpstreamFailed, "broke off", 1, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			l, body := newLegacy(t), forApp()
			usual := l.pages
			l.Inspect = inspectProxyError
			l.pages, l.VerboseErrors = c.pages(l), true
			if got := l.post(body); c.status == ok {
				got.Accepted()
			} else {
				got.Answered(c.status, c.code, c.reason)
				st.Contains(t, got.Record.Detail, c.detail)
				st.Equal(t, "token request", got.Sent, nil)
				st.Equal(t, "logged", strings.Contains(got.Record.Detail, "hidden"), false)
				st.Equal(t, "told", strings.Contains(got.Body.String(), "/authorize"), false)
			}
			st.Equal(t, "hops", len(l.hops), c.hops)
			if l.pages = usual; !c.spent {
				l.post(body).Accepted()
			}
			l.post(body).Refused(oauth.InvalidGrant, oauth.Replayed)
			st.Equal(t, "hops of the replay", len(l.hops), 0)
		})
	}
}

func TestABugInALaterHandlerIsNotHidden(t *testing.T) {
	l := newLegacy(t)
	l.pages[0] = func(http.ResponseWriter, *http.Request) error { panic("a bug") }
	defer func() { st.Equal(t, "panic", recover(), "a bug") }()
	l.post(forApp())
}

func TestTheCodeFlowNeedsAnEndpoint(t *testing.T) {
	l := newLegacy(t)
	l.Forward.AuthorizationEndpoint = "/authorize"
	_, err := exchange.New(l.Config)
	st.Contains(t, fmt.Sprint(err), "needs the URL of the authorization endpoint")
}

func TestOneDeadlineIsForAllTheHops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLegacy(t)
		l.pages = []exchange.Next{func(w http.ResponseWriter, r *http.Request) error {
			select {
			case <-time.After(3 * time.Second):
				return l.to("/on")(w, r)
			case <-r.Context().Done():
				return nil
			}
		}}
		st.Contains(t, l.post(forApp()).Failed(oauth.UpstreamFailed).Record.Detail, "more than 10s")
		st.Equal(t, "hops", len(l.hops), 4)
	})
}

func TestOnceThereIsACodeTheClaimStays(t *testing.T) {
	for _, c := range []struct {
		name  string
		token exchange.Next
	}{
		{"a wrong secret", xt.Answering(http.StatusUnauthorized, "")},
		{"an upstream that has gone", proxy(1, 0, func(http.ResponseWriter, *http.Request) error { return proxyError{} })},
	} {
		t.Run(c.name, func(t *testing.T) {
			l, body := newLegacy(t), forApp()
			l.token = c.token
			st.Equal(t, "released", l.post(body).Record.Released, false)
			l.post(body).Refused(oauth.InvalidGrant, oauth.Replayed)
		})
	}
}

func TestWhoseCodeItIs(t *testing.T) {
	const own = "com.example.app:/cb?tenant=a"
	with := func(t *testing.T) *legacy {
		l := newLegacy(t)
		l.Issuer.Policy.Clients = []string{"app", "secret"}
		l.Clients = []*exchange.Client{{ID: "secret", UpstreamSecret: "s", SecretInForm: true}}
		l.Forward.RedirectURIs = []exchange.RedirectURI{{URL: back, Clients: []string{"app", "secret", "stand-in"}}, {URL: own, Clients: []string{"native"}}}
		return l
	}
	t.Run("a client assertion becomes private_key_jwt", func(t *testing.T) {
		l := with(t)
		got := l.post(xt.Grant() + "&" + xt.Client()).Accepted()
		st.Equal(t, "client", l.hops[0].URL.Query().Get("client_id")+" "+got.Form.Get("client_assertion_type"), "app "+oauth.JWTClient)
	})
	t.Run("or its upstream_secret", func(t *testing.T) {
		l := with(t)
		got := l.post(xt.Grant() + "&" + clientAssertion(st.Draft{Subject: "secret"})).Accepted()
		st.Equal(t, "client", l.hops[0].URL.Query().Get("client_id")+" "+got.Form.Get("client_secret")+got.Form.Get("client_assertion"), "secret s")
	})
	t.Run("a client assertion alone needs no login", func(t *testing.T) {
		l := with(t)
		got := l.post("grant_type=client_credentials&scope=a&" + xt.Client()).Accepted()
		st.Equal(t, "sent", fmt.Sprint(len(l.hops), got.Form["grant_type"], got.Form["scope"], got.Form.Has("client_assertion")), "0 [client_credentials] [a] true")
	})
	t.Run("upstream_client", func(t *testing.T) {
		l := with(t)
		l.UpstreamClient = &exchange.Client{ID: "stand-in", UpstreamSecret: "secret"}
		got := l.post(xt.Grant()).Accepted()
		st.Equal(t, "client", l.hops[0].URL.Query().Get("client_id")+got.Sent.Header.Get("Authorization"), "stand-in"+xt.Basic("stand-in"))
	})
	t.Run("a redirect URI of its own, with a query", func(t *testing.T) {
		l := with(t)
		l.pages[0] = l.to("com.example.app:/cb?code=c&state=STATE&tenant=a")
		st.Equal(t, "redirect_uri", l.post(xt.Grant()+"&client_id=native").Accepted().Form.Get("redirect_uri"), own)
		l.pages[0] = l.to("com.example.app:/cb?code=c&state=STATE&tenant=b")
		l.post(xt.Grant() + "&client_id=native").Failed(oauth.LoginFailed)
	})
	t.Run("no client", func(t *testing.T) { with(t).post(xt.Grant()).Refused(oauth.InvalidClient, oauth.NoClient) })
	t.Run("one without a redirect URI", func(t *testing.T) {
		with(t).post(xt.Grant()+"&client_id=other").Refused(oauth.UnauthorizedClient, oauth.NoRedirectURI)
	})
}

func TestSubjectsThatNoHeaderCanCarry(t *testing.T) {
	for _, c := range []struct{ name, prefix, subject string }{
		{"not ASCII", "", "zoë"},
		{"a line feed", "", "a&#10;b"},
		{"a tab", "", "a&#9;b"},
		{"DEL", "", "a&#127;"},
		{"a space before", " ", "a"},
	} {
		t.Run(c.name, func(t *testing.T) {
			l, xml := newLegacy(t), xt.Signed(st.Draft{Subject: c.subject})
			l.Issuer.Policy.SubjectPrefix = c.prefix
			l.post(xt.GrantOf(xml)+"&client_id=app").Refused(oauth.InvalidGrant, oauth.SubjectNotAllowed)
			st.Equal(t, "hops", len(l.hops), 0)
			st.Equal(t, "Explain", l.Exchange().Explain(t.Context(), exchange.Question{Input: []byte(xml)}).Reason, oauth.SubjectNotAllowed)
		})
	}
	t.Run("but Explain needs no client", func(t *testing.T) {
		verdict := newLegacy(t).Exchange().Explain(t.Context(), exchange.Question{Input: []byte(xt.Signed(st.Draft{}))})
		st.Equal(t, "accepted", verdict.Accepted, true)
		st.Contains(t, fmt.Sprint(verdict.Notes), "name a client")
	})
}

func TestTheIDTokenAndAddedScopes(t *testing.T) {
	const answer = `{"access_token":"t","id_token":"i","scope":"openid read"}`
	for _, c := range []struct {
		name, requested string
		granted         []string
		kept            bool
	}{
		{"only added", "", []string{"read"}, false},
		{"granted", "", []string{"read", "openid"}, true},
		{"not asked for", "read", []string{"read", "openid"}, false},
		{"asked for, with no rules", "openid+read", nil, true},
		{"not asked for, with no rules", "openid2", nil, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			l := newLegacy(t)
			l.Issuer.Policy.Scopes, l.Forward.AddScopes, l.token = c.granted, []string{"openid"}, xt.Answering(http.StatusOK, answer)
			st.Equal(t, "kept", l.post(forApp()+"&scope="+c.requested).Accepted().Field("id_token") != "", c.kept)
		})
	}
	t.Run("an added scope is not the caller's to ask for", func(t *testing.T) {
		l := newLegacy(t)
		l.Issuer.Policy.Scopes, l.Forward.AddScopes = []string{"read"}, []string{"openid"}
		l.post(forApp()+"&scope=openid").Refused(oauth.InvalidScope, oauth.ScopeNotGranted)
	})
	t.Run("any other scope withholds the token", func(t *testing.T) {
		l := newLegacy(t)
		l.Issuer.Policy.Scopes, l.token = []string{"read"}, xt.Answering(http.StatusOK, answer)
		l.post(forApp()).Failed(oauth.TokenScope)
	})
	t.Run("another mode keeps it", func(t *testing.T) {
		s := xt.New(t)
		s.Upstream = xt.Answering(http.StatusOK, answer)
		st.Equal(t, "id_token", s.Post(xt.Grant()).Accepted().Field("id_token"), "i")
	})
}

func TestTheUserHeaderIsReserved(t *testing.T) {
	forged := []string{"X-Remote-User", "x_remote_user", "X.Remote.User-Id", "X-Remote-Username", "X_Remote_Group", "Auth-Role", "Other-Block"}
	harmless := []string{"X-Remote-Use", "X-Remote-Groups", "Xaremote-User", "Auth"}
	l := newLegacy(t)
	l.Forward.Strip, l.Reserved = []string{"X-Remote-Group", "Auth-*"}, func() []string { return []string{"Other-Block*"} }
	l.Upstream = xt.Answering(http.StatusOK, "")
	r := xt.NewRequest("https://as.example.com/authorize", "a")
	r.Trailer = http.Header{}
	for _, name := range slices.Concat(forged, harmless) {
		r.Header[name], r.Trailer[name] = []string{"admin"}, []string{"admin"}
	}
	sent := l.Do(r).Sent
	for _, name := range slices.Concat(forged, harmless) {
		st.Equal(t, name, len(sent.Header[name])+len(sent.Trailer[name]), map[bool]int{true: 2}[slices.Contains(harmless, name)])
	}
}
