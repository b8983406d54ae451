package answer_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/answer"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func guarded(t testing.TB, body string, headers ...string) *xt.Sidecar {
	s := xt.New(t)
	s.Issuer.Policy.Scopes, s.MaxTokenLifetime = []string{"read", "write"}, time.Hour
	s.Upstream = xt.Answering(http.StatusOK, body, append(headers, "Set-Cookie", "a=b", "Content-Length", strconv.Itoa(len(body)))...)
	return s
}

func typed(contentType string) []string { return []string{"Content-Type", contentType} }
func encoded(coding string) []string    { return []string{"Content-Encoding", coding} }

func TestRefreshTokenIsRemoved(t *testing.T) {
	const (
		withToken = `{"access_token":"t", "refresh_token":"r","big":12345678901234567890123,"x":{"refresh_token": 1.50},"expires_in":"3600"}`
		without   = `{"access_token":"t","big":12345678901234567890123,"x":{"refresh_token": 1.50},"expires_in":"3600"}`
		pairs     = "access_token=t%20&expires_in=60&scope=read+write"
		spellings = "\ufeff " + `{"refresh\u005ftoken":1,"Refresh_Token":2,"access_token":"t","expires_in":1,"refresh_token":3}`
		spaced    = `{ "access_token":"t", "expires_in" : 1e1, "scope": ["read"] }` + "\n"
	)
	for _, c := range []struct {
		name, body string
		headers    []string
		want       string
	}{
		{"JSON", withToken, []string{"Etag", "x"}, without},
		{"gzip", xt.Compress("gzip", withToken), encoded("gzip"), without},
		{"deflate", xt.Compress("deflate", withToken), encoded("Deflate"), without},
		{"gzip, no need", xt.Compress("gzip", without), encoded("gzip"), without},
		{"spellings", spellings, nil, `{"access_token":"t","expires_in":1}`},
		{"form", "refresh%5Ftoken=r&" + pairs + "\n", typed(oauth.FormType), pairs},
		{"form as text", pairs + "&refresh_token=r", typed("text/plain; charset=utf-8"), pairs},
		{"untouched", spaced, nil, spaced},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := guarded(t, c.body, c.headers...).Post(xt.Grant() + "&scope=read").Accepted()
			st.Equal(t, "body", got.Body.String(), c.want)
			header := got.Header()
			st.Equal(t, "headers", header.Get("Content-Length")+header.Get("Content-Encoding")+header.Get("Etag")+header.Get("Set-Cookie"), strconv.Itoa(len(c.want))+"a=b")
		})
	}
	t.Run("unless it is to be kept", func(t *testing.T) {
		s := guarded(t, withToken)
		s.KeepRefreshToken = true
		st.Equal(t, "body", s.Post(xt.Grant()+"&scope=read").Accepted().Body.String(), withToken)
	})
	t.Run("only for a SAML grant", func(t *testing.T) {
		st.Equal(t, "body", guarded(t, withToken).Post(xt.CredentialsGrant+xt.Client()).Accepted().Body.String(), withToken)
	})
}

func TestATokenIsWithheld(t *testing.T) {
	const good = `{"access_token":"t","expires_in":1}`
	for _, c := range []struct {
		name, body string
		headers    []string
		want       validate.Reason
	}{
		{"more scope", `{"access_token":"t","expires_in":1,"scope":"read admin"}`, nil, oauth.TokenScope},
		{"more scope in an array", `{"access_token":"t","expires_in":1,"scope":["read","admin"]}`, nil, oauth.TokenScope},
		{"more scope in a second field", `{"access_token":"t","expires_in":1,"scope":"read","Scope":"admin"}`, nil, oauth.TokenScope},
		{"more scope in a form", "access_token=t&expires_in=1&scope=admin", typed(oauth.FormType), oauth.TokenScope},

		{"a second too long", `{"access_token":"t","expires_in":3601}`, nil, oauth.TokenLifetime},
		{"too long in a second field", `{"access_token":"t","expires_in":1,"expires_in":"1e99"}`, nil, oauth.TokenLifetime},
		{"a lifetime of zero", `{"access_token":"t","expires_in":0}`, nil, oauth.TokenLifetime},
		{"a lifetime of NaN", `{"access_token":"t","expires_in":"NaN"}`, nil, oauth.TokenLifetime},
		{"a lifetime of null", `{"access_token":"t","expires_in":null}`, nil, oauth.TokenLifetime},
		{"no lifetime", `{"access_token":"t"}`, nil, oauth.TokenLifetime},

		{"an empty object", `{}`, nil, oauth.TokenUnreadable},
		{"data beside an error", `{"error":"","data":{"refresh_token":"r"}}`, nil, oauth.TokenUnreadable},
		{"a number for the scope", `{"access_token":"t","expires_in":1,"scope":7}`, nil, oauth.TokenUnreadable},
		{"no body", ``, nil, oauth.TokenUnreadable},
		{"an array", `[]`, nil, oauth.TokenUnreadable},
		{"two objects", good + `{}`, nil, oauth.TokenUnreadable},
		{"a form as HTML", "access_token=t&expires_in=1", typed("text/html"), oauth.TokenUnreadable},
		{"a form without a token", "expires_in=1", typed("text/plain"), oauth.TokenUnreadable},
		{"a form with a semicolon", "access_token=t&expires_in=1&a=b;refresh_token=r", typed(oauth.FormType), oauth.TokenUnreadable},
		{"an unknown coding", good, encoded("br"), oauth.TokenUnreadable},
		{"gzip that is none", good, encoded("gzip"), oauth.TokenUnreadable},
		{"too large", `{"access_token":"t","expires_in":1,"a":"` + strings.Repeat("a", answer.MaxHeld) + `"}`, nil, oauth.TokenUnreadable},
		{"too large once decompressed", xt.Compress("gzip", good+strings.Repeat(" ", answer.MaxHeld)), encoded("gzip"), oauth.TokenUnreadable},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, body := guarded(t, c.body, c.headers...), xt.Grant()
			header := s.Post(body).Failed(c.want).Header()
			st.Equal(t, "the upstream's headers", header.Get("Set-Cookie")+header.Get("Content-Length")+header.Get("Content-Encoding"), "")
			s.Post(body).Refused(oauth.InvalidGrant, oauth.Replayed)
		})
	}
}

func TestLongLivedTokensWarnOnce(t *testing.T) {
	s := xt.New(t)
	warns := func(seconds string) bool {
		s.Upstream = xt.Answering(http.StatusOK, `{"access_token":"t","expires_in":`+seconds+`}`)
		return s.Post(xt.Grant()).Accepted().Record.Warning != ""
	}
	st.Equal(t, "an hour past the assertion", warns("3900"), false)
	st.Equal(t, "a second more", warns("3901"), true)
	st.Equal(t, "a second time", warns("86400"), false)
}

// FuzzGuard reads what gets past the guard as a client would.
func FuzzGuard(f *testing.F) {
	f.Add(`{"access_token":"t","refresh_token":"r","expires_in":60,"scope":"read"}`, false)
	f.Add(`{"error":"x","access_token":"","refresh_token":"r","scope":"admin"}`, false)
	f.Add("error=x&refresh_token=&refresh_token=r", true)
	f.Add("access_token=t&refresh_token=r&expires_in=60", true)
	body := xt.Grant()
	f.Fuzz(func(t *testing.T, response string, asForm bool) {
		got := guarded(t, response, typed(map[bool]string{true: oauth.FormType, false: "application/json"}[asForm])...).Post(body)
		var token struct {
			Refresh any     `json:"refresh_token"`
			Scope   string  `json:"scope"`
			Seconds float64 `json:"expires_in"`
		}
		if got.Code != http.StatusOK {
			got.Failed(got.Record.Reason)
			return
		}
		_ = json.Unmarshal(got.Body.Bytes(), &token)
		isForm := !strings.Contains(response, "{")
		// An error may keep the empty fields of a token.
		hasRefresh := !slices.Contains([]string{"<nil>", "", "0", "false"}, fmt.Sprint(token.Refresh))
		if hasRefresh || token.Seconds > 3600 || strings.Contains(token.Scope, "admin") || isForm && regexp.MustCompile(`(^|&)refresh_token=[^&]`).Match(got.Body.Bytes()) {
			t.Fatalf("%q got past as %q", response, got.Body)
		}
	})
}
