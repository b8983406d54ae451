package form_test

import (
	"net/http"
	"strings"
	"testing"

	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestARequestWithoutSAMLPassesAsItCame(t *testing.T) {
	for _, c := range []struct{ name, body, contentType string }{
		{"no body", "", oauth.FormType},
		{"a form that we would refuse", "grant_type=password&b=%zz&a=1;c&a=2&SCOPE=x", oauth.FormType},
		{"a JWT grant", "grant_type=" + oauth.JWTGrant + "&assertion=a.b.c", oauth.FormType},
		{"JSON", `{"grant_type":"password"}`, "application/json"},
		{"our type in another parameter", "grant_type=authorization_code&state=" + oauth.SAMLGrant, oauth.FormType},
		{"a large body", "a=" + strings.Repeat("b", 200000), oauth.FormType},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			s.Upstream = xt.Answering(http.StatusOK, `{ "refresh_token": "r" }`)
			got := s.Do(xt.NewRequest("http://as.example.com/oauth/token/?scope=x", c.body, "Content-Type", c.contentType, "Accept-Encoding", "br"))
			st.Equal(t, "body", got.Text, c.body)
			st.Equal(t, "request", got.Sent.URL.RequestURI()+got.Sent.Header.Get("Accept-Encoding"), "/oauth/token/?scope=xbr")
			st.Equal(t, "response", got.Body.String()+got.Record.ID, `{ "refresh_token": "r" }`)
		})
	}
}
