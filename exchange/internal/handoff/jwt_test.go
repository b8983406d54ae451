package handoff_test

import (
	"crypto"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/url"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

// open verifies a JWT by the published keys.
func open(t *testing.T, s *xt.Sidecar, token, algorithm string) (jose.Header, map[string]any) {
	t.Helper()
	var keys jose.JSONWebKeySet
	st.Must(0, json.Unmarshal(s.Get("https://as.example.com/.well-known/saml-bearer/jwks.json").Body.Bytes(), &keys))
	parsed := st.Must(jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.SignatureAlgorithm(algorithm)}))
	header, claims := parsed.Signatures[0].Header, map[string]any{}
	key := keys.Key(header.KeyID)[0]
	if !key.IsPublic() || key.Algorithm != algorithm || len(keys.Keys) != len(s.Forward.Keys) {
		t.Errorf("published %+v", keys)
	}
	st.Must(0, json.Unmarshal(st.Must(parsed.Verify(key)), &claims))
	return header, claims
}

func TestJWT(t *testing.T) {
	for _, c := range []struct {
		mode      exchange.Mode
		parameter string // that holds the grant's JWT
		want      url.Values
	}{
		{exchange.JWTBearer, "assertion", url.Values{"grant_type": {oauth.JWTGrant}}},
		{exchange.Password, "password", url.Values{"grant_type": {"password"}, "username": {st.Subject}}},
	} {
		t.Run(string(c.mode), func(t *testing.T) {
			s := xt.New(t).Signing(c.mode)
			s.Forward.ClientAudience, s.Forward.ClientTyp, s.Forward.Secret = "urn:clients", "client-authentication+jwt", "unused"
			for _, claim := range []string{"groups", "sub", "SUB", "nbf", "scope"} {
				s.Issuer.Policy.Attributes = append(s.Issuer.Policy.Attributes, exchange.PassedAttribute{Name: "a", Claim: claim})
			}
			got := s.Post(xt.GrantOf(xt.Signed(st.Draft{Attributes: st.Attribute("a", "x")})) + "&username=admin&password=p&" + xt.Client()).Accepted()
			c.want[c.parameter], c.want["client_assertion"] = got.Form[c.parameter], got.Form["client_assertion"]
			c.want["client_id"], c.want["client_assertion_type"] = []string{"app"}, []string{oauth.JWTClient}
			st.Equal(t, "form", got.Text, c.want.Encode())
			st.Equal(t, "headers", len(got.Sent.Header), 3)

			header, claims := open(t, s, got.Form.Get(c.parameter), "ES256")
			clientHeader, clientClaims := open(t, s, got.Form.Get("client_assertion"), "ES256")
			st.Equal(t, "typ", fmt.Sprint(header.ExtraHeaders["typ"], " ", clientHeader.ExtraHeaders["typ"]), "JWT client-authentication+jwt")
			if claims["jti"] == nil || claims["jti"] == clientClaims["jti"] {
				t.Errorf("jti is %v and %v", claims["jti"], clientClaims["jti"])
			}
			noon := float64(st.Noon().Unix())
			want := map[string]any{
				"iss": st.Endpoint, "sub": st.Subject, "aud": st.Endpoint, "iat": noon - 10, "exp": noon + 60, "jti": claims["jti"],
				"saml_issuer": st.Issuer, "saml_exp": noon + 300, "groups": []any{"x"},
			}
			st.Equal(t, "claims", fmt.Sprint(claims), fmt.Sprint(want))
			delete(want, "groups")
			want["iss"], want["sub"], want["aud"], want["jti"] = "app", "app", "urn:clients", clientClaims["jti"]
			st.Equal(t, "the client's claims", fmt.Sprint(clientClaims), fmt.Sprint(want))
		})
	}
}

func TestJWTAlgorithms(t *testing.T) {
	_, edwards, _ := ed25519.GenerateKey(rand.Reader)
	for _, c := range []struct {
		name        string
		key         crypto.Signer
		asked, want string
	}{
		{"implied by RSA", st.IdP().Key, "", "RS256"},
		{"chosen for RSA", st.IdP().Key, "PS384", "PS384"},
		{"implied by P-384", st.EC(elliptic.P384()).Key, "", "ES384"},
		{"chosen for P-521", st.EC(elliptic.P521()).Key, "ES512", "ES512"},
		{"implied by Ed25519", edwards, "", "EdDSA"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			s.Forward = exchange.Forward{
				Mode: exchange.JWTBearer, Keys: []crypto.Signer{c.key, st.EC(elliptic.P256()).Key}, Algorithm: c.asked, Issuer: "urn:us", Audience: "urn:them",
			}
			_, claims := open(t, s, s.Post(xt.Grant()+"&scope=a+b").Accepted().Form.Get("assertion"), c.want)
			st.Equal(t, "claims", fmt.Sprint([]any{claims["iss"], claims["aud"], claims["scope"]}), "[urn:us urn:them a b]")
		})
	}
}
