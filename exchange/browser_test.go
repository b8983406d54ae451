package exchange_test

import (
	"encoding/base64"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestCookiesAreReadAsABrowserDoes(t *testing.T) {
	for _, c := range []struct{ name, first, second, want string }{
		{"a colon in the name", "koa:sess=abc; path=/; httponly", "koa:sess.sig=d", "koa:sess=abc; koa:sess.sig=d"},
		{"brackets and a space in the name", "a[b] c=1", "", "a[b] c=1"},
		{"JSON", `s={"user":"a b","n":[1,2],"p":"\\"}`, "", `s={"user":"a b","n":[1,2],"p":"\\"}`},
		{"quotes", `s="a"`, "t=a b,c", `s="a"; t=a b,c`},
		{"UTF-8", "s=zoë", "", "s=zoë"},
		{"spaces around", " s = a ; Path=/", "", "s=a"},
		{"no name", "abc", "", "abc"},
		{"no value", "s=", "", "s="},
		{"replaced", "a:b=1", "a:b=2", "a:b=2"},
		{"deleted by its age", "a:b=1", "a:b=; Max-Age=0", ""},
		{"deleted by a date with two digits", "s=1", "s=deleted; expires=Thu, 01-Jan-70 00:00:01 GMT", ""},
		{"for another path", "a:b=1; Path=/other", "", ""},
		{"for another domain", "a:b=1; Domain=other.example", "", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			l := newLegacy(t)
			l.pages = slices.Insert(l.pages, 0, l.to("/one", "Set-Cookie", c.first), l.to("/two", "Set-Cookie", c.second))
			l.post(forApp()).Accepted()
			st.Equal(t, "Cookie", l.hops[2].Header.Get("Cookie"), c.want)
		})
	}
}

func TestLocationIsReadAsABrowserDoes(t *testing.T) {
	for _, c := range []struct{ name, location, want string }{
		{"a space in the query", "/login?title=Sign in", "/login?title=Sign%20in"},
		{"a space in the path", "/sign in/a%2Fb", "/sign%20in/a%2Fb"},
		{"UTF-8", "/zoë?n=zoë", "/zo%C3%AB?n=zo%C3%AB"},
		{"JSON in the query", `/login?j={"a":1}`, "/login?j={%22a%22:1}"},
		{"a stray percent sign", "/100%/x?a=100%#5%", "/100%25/x?a=100%"},
		{"backslashes", `\login\page?a=\`, `/login/page?a=\`},
		{"a tab", "/log\tin", "/login"},
		{"only a query", "?step=2", "/authorize?step=2"},
	} {
		t.Run(c.name, func(t *testing.T) {
			l := newLegacy(t)
			l.pages = slices.Insert(l.pages, 0, l.to(c.location))
			l.post(forApp()).Accepted()
			st.Equal(t, "the next hop", l.hops[1].RequestURI, c.want)
		})
	}
	t.Run("a backslash that leads to another host", func(t *testing.T) {
		l := newLegacy(t)
		l.pages[0] = l.to(`/\other.example/on`)
		st.Contains(t, l.post(forApp()).Refused(oauth.InvalidGrant, oauth.LoginFailed).Record.Detail, "https://other.example/on, which is outside")
	})
	t.Run("twice", func(t *testing.T) {
		twice := func(second string) *legacy {
			l := newLegacy(t)
			l.pages = slices.Insert(l.pages, 0, func(w http.ResponseWriter, _ *http.Request) error {
				w.Header()["Location"] = []string{"/on", second}
				w.WriteHeader(http.StatusFound)
				return nil
			})
			return l
		}
		twice("/on").post(forApp()).Accepted()
		twice("/off").post(forApp()).Refused(oauth.InvalidGrant, oauth.LoginFailed)
	})
	t.Run("a code that is not escaped", func(t *testing.T) {
		l := newLegacy(t)
		l.pages[0] = l.to(back + "?code=a;b c%&state=STATE")
		st.Equal(t, "code", l.post(forApp()).Accepted().Form.Get("code"), "a;b c%")
	})
}

func TestHowTheRedirectURIMayComeBack(t *testing.T) {
	const app = "https://app.example"
	for _, c := range []struct {
		name, registered, returned string
		same                       bool
	}{
		{"a slash for the empty path", app, app + "/", true},
		{"the empty path for a slash", app + "/", app, true},
		{"the default port added", app + "/cb", app + ":443/cb", true},
		{"the default port dropped", "http://app.example:80/cb", "http://app.example/cb", true},
		{"a session ID", app + "/cb", app + "/cb;JSESSIONID=1A2B.node1", true},
		{"all three", app, app + ":443/;jsessionid=1", true},
		{"a slash after a path", app + "/cb", app + "/cb/", false},
		{"the other scheme's port", app + "/cb", app + ":80/cb", false},
		{"another scheme", app + "/cb", "http://app.example:443/cb", false},
		{"capitals in the path", app + "/cb", app + "/CB", false},
		{"a user name", app + "/cb", "https://u@app.example/cb", false},
		{"another parameter", app + "/cb", app + "/cb;sid=1", false},
		{"a parameter after the session ID", app + "/cb", app + "/cb;jsessionid=1;a", false},
		{"a path after the session ID", app + "/cb", app + "/cb;jsessionid=1/other", false},
		{"another app's", "com.example.app:cb", "com.example.app:other", false},
	} {
		t.Run(c.name, func(t *testing.T) {
			l := newLegacy(t)
			l.Forward.RedirectURIs, l.pages[0] = []exchange.RedirectURI{{URL: c.registered}}, l.to(c.returned+"?code=c&state=STATE")
			if got := l.post(forApp()); c.same {
				st.Equal(t, "redirect_uri", got.Accepted().Form.Get("redirect_uri"), c.registered)
			} else {
				st.Contains(t, got.Failed(oauth.LoginFailed).Record.Detail, "not exactly `redirect_uri`")
			}
		})
	}
}

func TestTheLoginsErrorsAreRedacted(t *testing.T) {
	const secret, session = "between us: 9fQ2", "s3ssion-1" //nolint:gosec // They protect nothing.
	says := func(description string) string {
		return back + "?error=access_denied&state=STATE&error_description=" + url.QueryEscape(description)
	}
	for _, c := range []struct{ name, location, want string }{
		{"the subject and the secret", says("no " + st.Subject + " for " + secret), `"access_denied": "no [redacted] for [redacted]"`},
		{"the session", says("session " + session + " ended"), `"session [redacted] ended"`},
		{"a code", says("not c0de-1") + "&code=c0de-1", `"not [redacted]"`},
		{"a token", says("bad eyJhbGciOi.x.y"), `"bad [redacted]"`},
		{"the secret in base64", says("got " + base64.StdEncoding.EncodeToString([]byte(secret))), `"access_denied": "[redacted]"`},
		{"the subject in a path", "https://other.example/users/" + st.Subject, "https://other.example/users/[redacted], which"},
		{"the secret in the proxy's error", "/broken", "malformed line [redacted]"},
	} {
		t.Run(c.name, func(t *testing.T) {
			l := newLegacy(t)
			l.Forward.Secret, l.HideSubject = secret, true
			l.pages = []exchange.Next{l.to("/on", "Set-Cookie", "id="+session), l.to(c.location),
				func(http.ResponseWriter, *http.Request) error { return errors.New("malformed line " + secret) }}
			detail := l.post(forApp()).Record.Detail
			st.Contains(t, detail, c.want)
			st.Equal(t, "quoted", strings.Contains(detail, "alice") || strings.Contains(detail, "9fQ2"), false)
		})
	}
}
