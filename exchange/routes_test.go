package exchange_test

import (
	"net/http"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func TestEverySpellingOfThePathIsIntercepted(t *testing.T) {
	const configured = "/oauth/token"
	for _, c := range []struct{ name, path, want string }{
		{"a trailing slash", "/oauth/token/", configured},
		{"capitals", "/OAUTH/Token", configured},
		{"doubled slashes", "//oauth//token", configured},
		{"escapes", "/oauth%2F%74oken", configured},
		{"path parameters", "/oauth;a/token;x=1", configured},
		{"dot segments", "/admin/../oauth/token", configured},
		{"a backslash", "/oauth%5Ctoken", configured},
		{"a further path", "/inner", "/inner"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			s.Paths = []string{"/inner"}
			got := s.Do(xt.NewRequest("https://as.example.com"+c.path, xt.Grant())).Accepted()
			st.Equal(t, "path", got.Sent.URL.EscapedPath(), c.want)
		})
	}
	t.Run("but no other path", func(t *testing.T) {
		got := xt.New(t).Do(xt.NewRequest("https://as.example.com/other", xt.Grant()))
		st.Equal(t, "record and subject", got.Record.ID+got.Sent.Header.Get("X-Saml-Subject"), "")
	})
}

func TestClientEndpoint(t *testing.T) {
	forRevocation := xt.ClientOf(xt.Signed(st.Draft{Subject: "app", Endpoint: xt.RevokeURL}))
	revoke := func(t *testing.T, body string) *xt.Result {
		s := xt.New(t)
		s.Upstream = xt.Answering(http.StatusOK, "")
		return s.Do(xt.NewRequest(xt.RevokeURL, body))
	}
	t.Run("takes an assertion made out to it", func(t *testing.T) {
		st.Equal(t, "form", revoke(t, "token=t&"+forRevocation).Accepted().Text, "client_id=app&token=t")
	})
	t.Run("takes one made out to the token endpoint", func(t *testing.T) { revoke(t, "token=t&"+xt.Client()).Accepted() })
	t.Run("takes no grant", func(t *testing.T) { revoke(t, xt.Grant()).Refused(oauth.InvalidRequest, oauth.WrongEndpoint) })
	t.Run("its assertion buys no token", func(t *testing.T) {
		xt.New(t).Post(xt.CredentialsGrant+forRevocation).Refused(oauth.InvalidClient, validate.WrongAudience)
	})
}

func TestPublishedDocuments(t *testing.T) {
	const metadataURL = "https://as.example.com/.well-known/saml-bearer/metadata.xml"
	publishing := func(t *testing.T) *xt.Sidecar {
		s := xt.New(t).Signing(exchange.JWTBearer)
		s.Metadata, s.Forward.JWKSPath = []byte("<md/>"), "/keys"
		return s
	}
	t.Run("nothing to publish", func(t *testing.T) {
		if s := xt.New(t); s.Get("https://as.example.com/.well-known/saml-bearer/jwks.json").Sent == nil || s.Get(metadataURL).Sent == nil {
			t.Error("the path was kept from the upstream")
		}
	})
	t.Run("metadata", func(t *testing.T) {
		got := publishing(t).Get(metadataURL)
		st.Equal(t, "metadata", got.Body.String()+got.Header().Get("Content-Type"), "<md/>application/samlmetadata+xml")
	})
	t.Run("keys", func(t *testing.T) {
		st.Contains(t, publishing(t).Get("https://as.example.com/keys").Body.String(), `"kty":"EC"`)
	})
	t.Run("a POST", func(t *testing.T) {
		st.Equal(t, "status", publishing(t).Do(xt.NewRequest(metadataURL, "")).Code, http.StatusMethodNotAllowed)
	})
}
