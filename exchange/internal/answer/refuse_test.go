package answer_test

import (
	"net/http"
	"testing"

	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func TestErrorsSayNoMoreThanTheyMay(t *testing.T) {
	const concealed = "the assertion could not be verified"
	unknown := xt.GrantOf(xt.Signed(st.Draft{Issuer: "urn:\"é\\&#10;x"}))
	verbose := func(t *testing.T) *xt.Sidecar {
		s := xt.New(t)
		s.VerboseErrors, s.ErrorURI = true, "https://example.com/help"
		return s
	}
	t.Run("by default", func(t *testing.T) {
		got := xt.New(t).Post(unknown).Refused(oauth.InvalidGrant, validate.UnknownIssuer)
		st.Equal(t, "description", got.Field("error_description")+got.Field("error_uri"), concealed)
		st.Equal(t, "record", got.Record.Configured+got.Record.Subject, "")
	})
	t.Run("verbose, in the alphabet of RFC 6749", func(t *testing.T) {
		got := verbose(t).Post(unknown)
		st.Contains(t, got.Field("error_description"), `got 'urn:?'????nx'`)
		st.Equal(t, "error_uri", got.Field("error_uri"), "https://example.com/help")
	})
	t.Run("verbose, but not about decryption", func(t *testing.T) {
		got := verbose(t).Post(xt.GrantOf(st.Encryption{}.Encrypt("EncryptedAssertion", "x"))).Refused(oauth.InvalidGrant, validate.DecryptionFailed)
		st.Equal(t, "description", got.Field("error_description"), concealed)
	})
}

func TestTheChallengeNamesTheClientsScheme(t *testing.T) {
	for _, c := range []struct{ name, credentials, scheme string }{
		{"Basic", xt.Basic("app"), "Basic"},
		{"Bearer in small letters", "bearer x", "Bearer"},
		{"an unknown one is not echoed", "Odd\" x", "Basic"},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := xt.New(t).Post(xt.CredentialsGrant+xt.Client(), "Authorization", c.credentials)
			got.Answered(http.StatusUnauthorized, oauth.InvalidClient, oauth.TwoCredentials)
			st.Equal(t, "challenge", got.Header().Get("WWW-Authenticate"), c.scheme+` realm="oauth"`)
		})
	}
	t.Run("a bad grant gets none", func(t *testing.T) {
		xt.New(t).Post(xt.Grant()+"*", "Authorization", xt.Basic("a")).Refused(oauth.InvalidGrant, oauth.BadBase64)
	})
}
