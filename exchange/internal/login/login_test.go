package login_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/login"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

const (
	callback = "https://app.example.com/cb"
	state    = "state-of-this-login"
)

func run(t *testing.T, upstream login.Upstream) login.Result {
	t.Helper()
	return login.Run(t.Context(), login.Request{
		URL:    st.Must(url.Parse("https://as.example.com/authorize?client_id=app")),
		Header: http.Header{"X-Remote-User": {"alice"}}, RedirectURI: callback, State: state,
		Private: []string{"our-own-secret"},
	}, upstream)
}

func redirecting(location string) login.Upstream {
	return func(w http.ResponseWriter, _ *http.Request) error {
		w.Header().Set("Location", location)
		w.WriteHeader(http.StatusFound)
		return nil
	}
}

func showing(status int, page string) login.Upstream {
	return func(w http.ResponseWriter, _ *http.Request) error {
		w.WriteHeader(status)
		_, err := io.WriteString(w, page)
		return err
	}
}

func TestARedirectThatBringsTheCode(t *testing.T) {
	for name, location := range map[string]string{
		"exactly the redirect URI": callback + "?code=c1&state=" + state,
		"with its default port":    "https://app.example.com:443/cb?code=c1&state=" + state,
		"with a session":           callback + ";jsessionid=7?code=c1&state=" + state,
		"with a space":             callback + "?code=c1&scope=a b&state=" + state,
	} {
		t.Run(name, func(t *testing.T) {
			st.Equal(t, "result", run(t, redirecting(location)), login.Result{Code: "c1", CodeIssued: true})
		})
	}
}

func TestALoginThatBringsNoCode(t *testing.T) {
	for _, c := range []struct {
		name           string
		upstream       login.Upstream
		refusal, cause string
		issued         bool
	}{
		{"another state", redirecting(callback + "?code=c1&state=old"), "server_error login_failed", "the state that we sent", true},
		{"no state", redirecting(callback + "?code=c1"), "server_error login_failed", "the state that we sent", true},
		{"two codes", redirecting(callback + "?code=a&code=b&state=" + state), "server_error login_failed", "one code in the query", true},
		{"a code in the fragment", redirecting(callback + "?state=" + state + "#code=c1"), "server_error login_failed", "one code in the query", true},
		{"another path", redirecting(callback + "2?code=c1&state=" + state), "server_error login_failed", "not exactly `redirect_uri`", true},
		{"another origin", redirecting("https://idp.example.com/sso"), "invalid_grant login_failed", "outside the origin", false},
		{"an error with no state", redirecting(callback + "?error=invalid_scope"), "invalid_scope login_refused", `"invalid_scope"`, false},
		{"an error that quotes a secret", redirecting(callback + "?error=access_denied&error_description=not+our-own-secret"), "invalid_grant login_refused", `"not [redacted]"`, false},
		{"a circle", redirecting("/authorize"), "server_error login_failed", "more than 10 redirects", false},
		{"a password form", showing(http.StatusOK, `<input type="password">`), "invalid_grant login_failed", "most likely the user header", false},
		{"a consent form", showing(http.StatusOK, `<form>Approve`), "invalid_grant login_failed", "most likely consent", false},
		{"a page that names the client", showing(http.StatusUnauthorized, `error=&quot;invalid_client&quot;`), "invalid_grant login_failed", "most likely the client", false},
		{"a login page, which an unknown path may lead to", showing(http.StatusOK, `<input type="password">`), "invalid_grant login_failed", "; or `authorization_endpoint` is wrong", false},
		{"a rate limit", showing(http.StatusTooManyRequests, ""), "temporarily_unavailable login_failed", "rate limit", false},
		{"no answer", func(http.ResponseWriter, *http.Request) error { return errors.New("refused") }, "server_error upstream_failed", "is it running", false},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := run(t, c.upstream)
			st.Equal(t, "code", got.Code, "")
			st.Equal(t, "refusal", fmt.Sprint(got.Refusal.Code, " ", got.Refusal.Reason), c.refusal)
			st.Equal(t, "a code was issued", got.CodeIssued, c.issued)
			st.Equal(t, "the detail is kept from the caller", got.Refusal.Secret, true)
			if !strings.Contains(got.Refusal.Detail, c.cause) {
				t.Errorf("the detail %q lacks %q", got.Refusal.Detail, c.cause)
			}
		})
	}
}

func TestEachHopHasTheHeaderAndOnlyThisLoginsCookies(t *testing.T) {
	var hops []string
	upstream := func(w http.ResponseWriter, r *http.Request) error {
		hops = append(hops, fmt.Sprint(r.RequestURI, " ", r.Header.Get("X-Remote-User"), " ", r.Header.Values("Cookie")))
		if r.URL.Path == "/authorize" {
			w.Header().Set("Set-Cookie", `koa:sess={"a":1}; Path=/`)
			return redirecting("/step")(w, r)
		}
		return redirecting(callback+"?code=c1&state="+state)(w, r)
	}
	for range 2 {
		hops = nil
		st.Equal(t, "code", run(t, upstream).Code, "c1")
		st.Equal(t, "hops", strings.Join(hops, ", "), `/authorize?client_id=app alice [], /step alice [koa:sess={"a":1}]`)
	}
}
