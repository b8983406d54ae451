package exchange_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// These tests are of the ways in which real servers and clients differ from RFC 6749.

func TestAddScopeInEveryMode(t *testing.T) {
	for _, mode := range []exchange.Mode{exchange.Headers, exchange.JWTBearer, exchange.Password} {
		t.Run(string(mode), func(t *testing.T) {
			s := xt.New(t).Signing(mode)
			s.Issuer.Policy.Scopes, s.Forward.AddScopes = []string{"read"}, []string{"openid", "email"}
			s.Upstream = xt.Answering(http.StatusOK, `{"access_token":"t","id_token":"i","scope":"email openid read"}`)
			got := s.Post(xt.Grant() + "&scope=read").Accepted()
			st.Equal(t, "asked", got.Form.Get("scope"), "read openid email")
			st.Equal(t, "answer", got.Body.String(), `{"access_token":"t","scope":"email openid read"}`)
			if parts := strings.Split(got.Form.Get("assertion")+got.Form.Get("password"), "."); mode != exchange.Headers {
				st.Contains(t, string(st.Must(base64.RawURLEncoding.DecodeString(parts[1]))), `"scope":"read openid email"`)
			}
			own := s.Post(xt.CredentialsGrant + "scope=read&" + xt.Client()).Accepted()
			st.Equal(t, "the caller's own grant", own.Form.Get("scope"), "read")
		})
	}
}

func TestTheScopeOfAnAnswer(t *testing.T) {
	for _, c := range []struct{ name, issued, excess string }{
		{"commas", "read,write", ""},
		{"commas and spaces", "read, write", ""},
		{"a granted scope that has a comma", "read a,b", ""},
		{"a part of that scope", "a", "a"},
		{"more after a comma", "read,admin", "admin"},
		{"every excess is named once", "profile read email profile", "email profile"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			s.Issuer.Policy.Scopes = []string{"read", "write", "a,b"}
			s.Upstream = xt.Answering(http.StatusOK, `{"access_token":"t","scope":"`+c.issued+`"}`)
			if got := s.Post(xt.Grant()); c.excess == "" {
				got.Accepted()
			} else {
				st.Contains(t, got.Failed(oauth.TokenScope).Record.Detail, `scopes "`+c.excess+`"`, "`add_scope`")
			}
		})
	}
}

func TestALifetimeOfZeroIsNotCalledTooLong(t *testing.T) {
	s := xt.New(t)
	s.MaxTokenLifetime, s.Upstream = time.Hour, xt.Answering(http.StatusOK, `{"access_token":"t","expires_in":0}`)
	detail := s.Post(xt.Grant()).Failed(oauth.TokenLifetime).Record.Detail
	st.Contains(t, detail, "never expires", "last second")
	st.Equal(t, "shorten", strings.Contains(detail, "shorten"), false)
}

func TestOnlyASAMLGrantAsksForJSON(t *testing.T) {
	s := xt.New(t)
	st.Equal(t, "a grant", s.Post(xt.Grant(), "Accept", "text/xml\n*/*").Accepted().Sent.Header.Values("Accept")[0], "application/json")
	st.Equal(t, "a client", s.Post(xt.CredentialsGrant+xt.Client(), "Accept", "text/xml").Accepted().Sent.Header.Get("Accept"), "text/xml")
}

func TestTheWaysToSendASecret(t *testing.T) {
	const id, secret = "crm+eu", "q7+Vd/0k==" //nolint:gosec // Made up for this test.
	for _, c := range []struct {
		name   string
		client exchange.Client
		want   string
	}{
		{"basic", exchange.Client{}, "crm%2Beu q7%2BVd%2F0k%3D%3D  "},
		{"basic_raw", exchange.Client{RawBasic: true}, id + " " + secret + "  "},
		{"post", exchange.Client{SecretInForm: true}, "  " + id + " " + secret},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			c.client.ID, c.client.UpstreamSecret = id, secret
			s.Issuer.Policy.Clients, s.Clients, s.UpstreamClient = []string{id}, []*exchange.Client{&c.client}, &c.client
			s.Upstream = func(w http.ResponseWriter, r *http.Request) error {
				return xt.Answering(http.StatusUnauthorized, r.Header.Get("Authorization")+r.FormValue("client_secret"))(w, r)
			}
			for _, body := range []string{xt.Grant(), xt.CredentialsGrant + xt.ClientOf(xt.Signed(st.Draft{Subject: id}))} {
				got := s.Post(body)
				user, password, _ := got.Sent.BasicAuth()
				st.Equal(t, "sent", fmt.Sprintln(user, password, got.Form.Get("client_id"), got.Form.Get("client_secret")), c.want+"\n")
				st.Contains(t, got.Field("error_description"), "withheld")
			}
		})
	}
}

func TestAClientThatDoesNotEncodeHTTPBasic(t *testing.T) {
	s := xt.New(t)
	s.Issuer.Policy.Presenters = []string{"crm+eu"}
	for _, user := range []string{"crm+eu", "crm%2Beu"} {
		got := s.Post(xt.Grant()+"&client_id=crm%2Beu", "Authorization", xt.Basic(user)).Accepted()
		st.Equal(t, "client", got.Record.ClientID, "crm+eu")
	}
	s.Post(xt.Grant()+"&client_id=crm%2Beu", "Authorization", xt.Basic("crm eu")).Answered(http.StatusUnauthorized, oauth.InvalidClient, oauth.ClientIDMismatch)
	alone := s.Post(xt.Grant(), "Authorization", xt.Basic("crm+eu")).Refused(oauth.InvalidGrant, oauth.WrongPresenter)
	st.Contains(t, alone.Record.Detail, "encode it as %2B")
}

func TestOurErrorsSuitAPlainClient(t *testing.T) {
	s := xt.New(t)
	s.ErrorURI = "https://as.example.com/help?a=1&b=2"
	got := s.Post(xt.GrantOf(st.Draft{}.XML())).Refused(oauth.InvalidGrant, validate.Unsigned)
	st.Equal(t, "the ID", got.Header().Get("X-Saml-Error-Id"), got.Field("error_id"))
	st.Contains(t, got.Body.String(), s.ErrorURI)
	st.Equal(t, "no sniffing", got.Header().Get("X-Content-Type-Options"), "nosniff")
}
