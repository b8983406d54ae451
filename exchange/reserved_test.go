package exchange_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

type lateTrailer struct {
	io.ReadCloser
	r *http.Request
}

func (l lateTrailer) Read(p []byte) (int, error) {
	l.r.Trailer.Set("X-Saml-Subject", "admin")
	return l.ReadCloser.Read(p)
}

func TestReservedHeadersAreRemovedEverywhere(t *testing.T) {
	forged := []string{"X-Saml-Subject", "x-saml-secret", "X_SAML_CLIENT_ID", "X-Saml_Attributes", "X.Saml.Issuer", "X-Saml-"}
	harmless := []string{"X-Samlish", "X-Saml", "Xasaml-A", "Y-Saml-A", "X-Samm-A", "X-Saml2-A"}
	for _, c := range []struct{ name, path, body string }{
		{"any path", "/", ""},
		{"the token endpoint without SAML", "/oauth/token", "grant_type=password"},
		{"a good grant", "/oauth/token", xt.Grant()},
		{"discovery", "/.well-known/openid-configuration", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := xt.NewRequest("https://as.example.com"+c.path, c.body)
			r.Trailer = http.Header{"X-Saml-Subject": {"admin"}}
			r.Body = lateTrailer{r.Body, r}
			for _, name := range slices.Concat(forged, harmless) {
				r.Header[name] = []string{"admin"}
			}
			st.Must(0, xt.New(t).Exchange().Serve(httptest.NewRecorder(), r, func(_ http.ResponseWriter, sent *http.Request) error {
				st.Must(io.ReadAll(sent.Body))
				for _, name := range slices.Concat(forged, harmless) {
					st.Equal(t, name, slices.Contains(sent.Header[name], "admin"), slices.Contains(harmless, name))
				}
				st.Equal(t, "trailers", len(sent.Trailer), 0)
				return nil
			}))
		})
	}
}

func TestNoTunnelIsOffered(t *testing.T) {
	for _, c := range []struct{ name, offered, want string }{
		{"h2c", "h2c", ""},
		{"in capitals", "H2C", ""},
		{"a draft's name", "h2c-14", ""},
		{"by its version", "HTTP/2.0", ""},
		{"TLS", "TLS/1.2, HTTP/1.1", ""},
		{"first in a list", "h2c, websocket", "websocket"},
		{"last in a list", "websocket,\th2c", "websocket"},
		{"on a second line", "websocket\nh2c", "websocket"},
		{"after a space", "websocket h2c", ""},
		{"WebSocket alone", "WebSocket", "WebSocket"},
		{"another protocol", "a, b\nc", "a, b\nc"},
	} {
		for _, path := range []string{"/", "/oauth/token"} {
			t.Run(c.name+" at "+path, func(t *testing.T) {
				sent := xt.New(t).Get("https://as.example.com"+path, "Upgrade", c.offered, "Http2-Settings", "AAMAAABk").Sent.Header
				st.Equal(t, "Upgrade", strings.Join(sent["Upgrade"], "\n"), c.want)
				st.Equal(t, "HTTP2-Settings stays", sent.Get("Http2-Settings") != "", c.want == c.offered)
			})
		}
	}
}
