package exchangetest

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// What the tests have in common.
const (
	MACSecret = "thirty-two bytes of test secret!" //nolint:gosec // Made up for the test.
	RevokeURL = "https://as.example.com/oauth/revoke"
	UsualJSON = `{"access_token":"t","expires_in":300}`
	// CredentialsGrant begins a form that has only a client assertion.
	CredentialsGrant = "grant_type=client_credentials&"
)

// SignXML uses a MAC, which is quick; the algorithms are validate's to test.
func SignXML(xml string) string { return st.Signing{Secret: MACSecret}.Sign(xml) }

// Signed is an assertion that the usual issuer's key verifies.
func Signed(d st.Draft) string { return SignXML(d.XML()) }

// KeysOf returns the key of an identity's certificate.
func KeysOf(identity *st.Identity) []validate.Key {
	return st.Must(validate.ParseKeys([]byte(identity.PEM())))
}

// MACKeys verify what Signed returns.
func MACKeys() []validate.Key { return []validate.Key{st.Must(validate.NewSecret([]byte(MACSecret)))} }

// GrantOf is the form that presents XML as a grant.
func GrantOf(xml string) string {
	return "grant_type=" + url.QueryEscape(oauth.SAMLGrant) + "&assertion=" + st.Encode(xml)
}

// ClientOf is the part of a form that presents XML as a client assertion.
func ClientOf(xml string) string {
	return "client_assertion_type=" + url.QueryEscape(oauth.SAMLClient) + "&client_assertion=" + st.Encode(xml)
}

// Grant is a new good grant.
func Grant() string { return GrantOf(Signed(st.Draft{})) }

// Client is a new client assertion from the usual issuer, for the client app.
func Client() string { return ClientOf(Signed(st.Draft{Subject: "app"})) }

// ClientJWT is the end of a form, with a JWT client assertion that nobody signed.
func ClientJWT(payload string) string {
	return "&client_assertion_type=" + oauth.JWTClient + "&client_assertion=e30." + st.Encode(payload) + ".c2ln"
}

// Basic is an Authorization header with the password "secret".
func Basic(user string) string {
	r := http.Request{Header: http.Header{}}
	r.SetBasicAuth(user, "secret")
	return r.Header.Get("Authorization")
}

// Padded is a good grant of exactly this size.
func Padded(size int) string {
	body := Grant() + "&pad="
	return body + strings.Repeat("a", size-len(body))
}

// Compress applies the content coding gzip or deflate.
func Compress(coding, text string) string {
	var out bytes.Buffer
	var w io.WriteCloser = gzip.NewWriter(&out)
	if coding == "deflate" {
		w = zlib.NewWriter(&out)
	}
	st.Must(io.WriteString(w, text))
	st.Must(0, w.Close())
	return out.String()
}

// NewRequest posts a form. headers are names and values in turn, and a line
// feed in a value repeats the header.
func NewRequest(target, body string, headers ...string) *http.Request {
	r := httptest.NewRequest(http.MethodPost, target, strings.NewReader(body)) //nolint:noctx // Never sent.
	r.Header.Set("Content-Type", oauth.FormType)
	for i := 0; i+1 < len(headers); i += 2 {
		if headers[i] == "Content-Type" {
			r.Header.Del(headers[i])
		}
		r.Header[headers[i]] = append(r.Header[headers[i]], strings.Split(headers[i+1], "\n")...)
	}
	return r
}
