package exchange_test

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func TestMistakesInConfig(t *testing.T) {
	for _, c := range []struct {
		name   string
		change func(*xt.Sidecar)
		want   string
	}{
		{"no token endpoint", func(s *xt.Sidecar) { s.TokenEndpoints = nil }, "token endpoint and"},
		{"no clock", func(s *xt.Sidecar) { s.Now = nil }, "a clock"},
		{"an issuer twice", func(s *xt.Sidecar) { s.Issuers = append(s.Issuers, s.Issuer) }, "issuer"},
		{"a client twice", func(s *xt.Sidecar) { s.Clients = []*exchange.Client{{ID: "a"}, {ID: "a"}} }, `client "a"`},
		{"one path for both endpoints", func(s *xt.Sidecar) { s.ClientEndpoints = []string{st.Endpoint + "/"} }, "client_endpoint"},
		{"a bad escape in a path", func(s *xt.Sidecar) { s.Paths = []string{"/%zz"} }, "invalid URL"},
		{"an unknown mode", func(s *xt.Sidecar) { s.Forward.Mode = "x" }, `forward mode "x"`},
		{"no signing key", func(s *xt.Sidecar) { s.Forward.Mode = exchange.Password }, "needs a key"},
		{"another key's algorithm", func(s *xt.Sidecar) { s.Signing(exchange.JWTBearer).Forward.Algorithm = "RS256" }, "algorithm ES256"},
		{"a short signing key", func(s *xt.Sidecar) { s.Signing(exchange.JWTBearer).Forward.Keys[0] = st.RSA(1024).Key }, "key 1 cannot"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			c.change(s)
			if _, err := exchange.New(s.Config); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %s", err, c.want)
			}
		})
	}
}

func TestPlainHTTP(t *testing.T) {
	from := func(address string) *http.Request {
		r := xt.NewRequest("http://as.example.com/oauth/token", xt.Grant())
		r.RemoteAddr = address
		return r
	}
	t.Run("from elsewhere", func(t *testing.T) { xt.New(t).Do(from("192.0.2.1:1")).Refused(oauth.InvalidRequest, oauth.PlainHTTP) })
	for scheme, detail := range map[string]string{"": "sent no X-Forwarded-Proto", "https, http": `"https, http", which does not end in https`} {
		t.Run("from a trusted proxy that "+detail, func(t *testing.T) {
			s := xt.New(t)
			s.Peer = func(*http.Request) exchange.Peer { return exchange.Peer{Proxy: true} }
			r := xt.NewRequest(st.Endpoint, xt.Grant(), "X-Forwarded-Proto", scheme)
			st.Contains(t, s.Do(r).Refused(oauth.InvalidRequest, oauth.PlainHTTP).Record.Detail, detail)
		})
	}
	t.Run("from IPv4 loopback", func(t *testing.T) { xt.New(t).Do(from("127.0.0.1:1")).Accepted() })
	t.Run("from IPv6 loopback", func(t *testing.T) { xt.New(t).Do(from("[::1]:1")).Accepted() })
	t.Run("when it is allowed", func(t *testing.T) {
		s := xt.New(t)
		s.AllowPlainHTTP = true
		s.Do(from("192.0.2.1:1")).Accepted()
	})
}

func TestTheRecordOfAForgeryHasNoSubject(t *testing.T) {
	forged := xt.New(t).Post(xt.GrantOf(st.Edit(xt.Signed(st.Draft{}), "alice", "admin"))).Refused(oauth.InvalidGrant, validate.BadSignature).Record
	if forged.Verified || forged.Subject != "" || forged.Configured != st.Issuer || forged.Kind != "grant" {
		t.Errorf("%+v", forged)
	}
}

func TestAHookCannotChangeWhatIsAllowed(t *testing.T) {
	s := xt.New(t)
	s.OnForward = func(_ *http.Request, record *exchange.Record) { record.Released = true }
	s.Upstream = func(http.ResponseWriter, *http.Request) error { return errors.ErrUnsupported }
	st.Contains(t, s.Post(xt.Grant()).Failed(oauth.UpstreamFailed).Field("error_description"), "may have been spent")
}
