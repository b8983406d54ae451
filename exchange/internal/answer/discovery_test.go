package answer_test

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/answer"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

const (
	discoveryURL = "https://as.example.com/.well-known/openid-configuration"
	ours         = `"token_endpoint":"` + st.Endpoint + `"`
	bare         = `{` + ours + `}`
)

func publishing(t *testing.T, status int, document string) *xt.Sidecar {
	s := xt.New(t)
	s.Upstream = xt.Answering(status, document)
	return s
}

func TestDiscovery(t *testing.T) {
	huge := `{` + ours + `,"a":"` + strings.Repeat("a", answer.MaxHeld) + `"}`
	listed := `{ ` + ours + `, "grant_types_supported": ["` + oauth.SAMLGrant + `"] }`
	for _, c := range []struct{ name, document, want string }{
		{"added in place", `{` + ours + `,"n":1e400,"grant_types_supported":["a"],"z":1}`, `{` + ours + `,"n":1e400,"grant_types_supported":["a","` + oauth.SAMLGrant + `"],"z":1}`},
		{"added to the default", bare, `{` + ours + `,"grant_types_supported":["authorization_code","implicit","` + oauth.SAMLGrant + `"]}`},
		{"listed already", listed, listed},
		{"not a list", `{` + ours + `,"grant_types_supported":1}`, `{` + ours + `,"grant_types_supported":1}`},
		{"not JSON", "<html>", "<html>"},
		{"too large to hold", huge, huge},
	} {
		for _, at := range []struct{ name, url string }{
			{"OpenID Connect", discoveryURL},
			{"RFC 8414 with a path", "https://as.example.com/.well-known/oauth-authorization-server/t"},
			{"OpenID Connect with a path", "https://as.example.com/t/.well-known/openid-configuration"},
		} {
			t.Run(c.name+", "+at.name, func(t *testing.T) {
				got := publishing(t, http.StatusOK, c.document).Get(at.url, "If-None-Match", "x")
				st.Equal(t, "document", got.Body.String()+got.Sent.Header.Get("If-None-Match") == c.want, true)
			})
		}
	}
}

func TestOnlyOurTokenEndpointIsAnnounced(t *testing.T) {
	for _, c := range []struct {
		name, endpoint string
		announced      bool
	}{
		{"ours in another scheme and case", `"http://AS.example.com/oauth/token"`, true},
		{"ours with its port and escaped slashes", `"https:\/\/as.example.com:443\/oauth\/token"`, true},
		{"another realm", `"https://as.example.com/other/oauth/token"`, false},
		{"another host", `"https://other.example.com/oauth/token"`, false},
		{"another port", `"https://as.example.com:8443/oauth/token"`, false},
		{"a client endpoint", `"` + xt.RevokeURL + `"`, false},
		{"no URL", `"%"`, false},
		{"none", `null`, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := publishing(t, http.StatusOK, `{"token_endpoint":`+c.endpoint+`}`).Get(discoveryURL)
			st.Equal(t, "announced", strings.Contains(got.Body.String(), oauth.SAMLGrant), c.announced)
		})
	}
}

func TestWhatDiscoveryLeavesAlone(t *testing.T) {
	t.Run("another path", func(t *testing.T) {
		st.Equal(t, "body", publishing(t, http.StatusOK, bare).Get(discoveryURL+"x").Body.String(), bare)
	})
	t.Run("a POST", func(t *testing.T) {
		st.Equal(t, "body", publishing(t, http.StatusOK, bare).Do(xt.NewRequest(discoveryURL, "")).Body.String(), bare)
	})
	t.Run("an error response", func(t *testing.T) {
		st.Equal(t, "body", publishing(t, http.StatusNotFound, bare).Get(discoveryURL).Body.String(), bare)
	})
	t.Run("a failure", func(t *testing.T) {
		s := xt.New(t)
		s.Upstream = func(http.ResponseWriter, *http.Request) error { return errors.ErrUnsupported }
		st.Equal(t, "error", s.Get(discoveryURL).Err, errors.ErrUnsupported)
	})
	t.Run("a site that takes no grants", func(t *testing.T) {
		s := publishing(t, http.StatusOK, bare)
		s.Issuer.Policy.NoGrants = true
		st.Equal(t, "body", s.Get(discoveryURL).Body.String(), bare)
	})
}
