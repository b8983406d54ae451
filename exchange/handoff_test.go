package exchange

import (
	"crypto"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

const jwksURL = "https://as.example.com/.well-known/saml-bearer/jwks.json"

func (b *bench) get(target string, headers ...string) *result {
	r := newRequest(target, "", headers...)
	r.Method = http.MethodGet
	return b.do(r)
}

// open verifies a JWT by the published keys.
func (b *bench) open(token, algorithm string) (jose.Header, map[string]any) {
	b.t.Helper()
	var keys jose.JSONWebKeySet
	st.Must(0, json.Unmarshal(b.get(jwksURL).Body.Bytes(), &keys))
	parsed := st.Must(jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.SignatureAlgorithm(algorithm)}))
	header, claims := parsed.Signatures[0].Header, map[string]any{}
	key := keys.Key(header.KeyID)[0]
	if !key.IsPublic() || key.Algorithm != algorithm || len(keys.Keys) != len(b.Forward.Keys) {
		b.t.Errorf("published %+v", keys)
	}
	st.Must(0, json.Unmarshal(st.Must(parsed.Verify(key)), &claims))
	return header, claims
}

func TestHeaders(t *testing.T) {
	b := newBench(t)
	b.Forward = Forward{Secret: "proof", GrantType: "legacy"}
	b.issuer.Policy.SubjectPrefix = " "
	b.issuer.Policy.Attributes = []PassedAttribute{{"a", "name"}, {"b", "name"}, {Name: "none"}, {Name: "absent"}}
	draft := st.Draft{ID: "_a", Subject: "zoë 100%~&#13;&#10;X: {env.A}", Attributes: st.Attribute("a", "é𝄞\x7f~") + st.Attribute("b", `"`) + st.Attribute("none") + st.Attribute("private", "x")}
	r := newRequest(st.Endpoint, grantOf(signed(draft))+"&username=u&password=p&client_info=1", "Accept-Encoding", "br", "Expect", "100-continue", "Upgrade", "x", "Content-Type", formType+";charset=utf-8")
	r.TransferEncoding, r.ContentLength = []string{"chunked"}, -1
	got := b.do(r).accepted()
	want := http.Header{
		"Content-Type": {formType}, "Content-Length": {"31"}, "X-Saml-Secret": {"proof"},
		"X-Saml-Subject": {"%20zo%C3%AB 100%25~%0D%0AX: {env.A}"}, "X-Saml-Subject-Format": {"urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress"},
		"X-Saml-Issuer": {st.Issuer}, "X-Saml-Assertion-Id": {"_a"}, "X-Saml-Expires": {"2030-01-31T12:05:00Z"},
		"X-Saml-Authn-Instant": {"2030-01-31T12:00:00Z"}, "X-Saml-Authn-Context": {st.Password},
		"X-Saml-Attributes": {`{"name":["\u00e9\ud834\udd1e\u007f~","\""],"none":[]}`},
	}
	if !reflect.DeepEqual(got.sent.Header, want) {
		t.Errorf("got  %q\nwant %q", got.sent.Header, want)
	}
	equal(t, "body", fmt.Sprint(got.text, got.sent.ContentLength, got.sent.TransferEncoding), "client_info=1&grant_type=legacy31 []")
	equal(t, "the client's own request", r.Header.Get("X-Saml-Secret"), "")
	equal(t, "no SAML, no secret", b.post("grant_type=legacy").sent.Header.Get("X-Saml-Secret"), "")

	xml := st.Draft{}.XML()
	bare := newBench(t).post(grantOf(st.Signing{Secret: macSecret}.Sign(st.Edit(xml, st.Element(xml, "saml:AuthnStatement"), "")))).accepted()
	equal(t, "headers with nothing to say", len(bare.sent.Header), 7)
}

func TestJWT(t *testing.T) {
	for _, mode := range []Mode{JWTBearer, Password} {
		b := newBench(t).signing(mode)
		b.Forward.ClientAudience, b.Forward.ClientTyp, b.Forward.Secret = "urn:clients", "client-authentication+jwt", "unused"
		b.issuer.Policy.Attributes = []PassedAttribute{{"a", "groups"}, {"a", "sub"}, {"a", "SUB"}, {"a", "nbf"}, {"a", "scope"}}
		got := b.post(grantOf(signed(st.Draft{Attributes: st.Attribute("a", "x")})) + "&username=admin&password=p&" + vouched()).accepted()
		token, wantForm := got.form.Get("assertion"), url.Values{"grant_type": {jwtGrant}, "assertion": got.form["assertion"]}
		if mode == Password {
			token, wantForm = got.form.Get("password"), url.Values{"grant_type": {"password"}, "username": {st.Subject}, "password": got.form["password"]}
		}
		wantForm["client_id"], wantForm["client_assertion_type"], wantForm["client_assertion"] = []string{"app"}, []string{jwtClient}, got.form["client_assertion"]
		equal(t, "form", got.text, wantForm.Encode())
		equal(t, "headers", len(got.sent.Header), 2)

		header, claims := b.open(token, "ES256")
		clientHeader, clientClaims := b.open(got.form.Get("client_assertion"), "ES256")
		equal(t, "typ", fmt.Sprint(header.ExtraHeaders["typ"], " ", clientHeader.ExtraHeaders["typ"]), "JWT client-authentication+jwt")
		if claims["jti"] == nil || claims["jti"] == clientClaims["jti"] {
			t.Errorf("jti is %v and %v", claims["jti"], clientClaims["jti"])
		}
		noon := float64(st.Noon().Unix())
		want := map[string]any{
			"iss": st.Endpoint, "sub": st.Subject, "aud": st.Endpoint, "iat": noon - 10, "exp": noon + 60, "jti": claims["jti"],
			"saml_issuer": st.Issuer, "saml_exp": noon + 300, "groups": []any{"x"},
		}
		equal(t, "claims", fmt.Sprint(claims), fmt.Sprint(want))
		delete(want, "groups")
		want["iss"], want["sub"], want["aud"], want["jti"] = "app", "app", "urn:clients", clientClaims["jti"]
		equal(t, "the client's claims", fmt.Sprint(clientClaims), fmt.Sprint(want))
	}
}

func TestJWTAlgorithms(t *testing.T) {
	_, edwards, _ := ed25519.GenerateKey(rand.Reader)
	p384, p521 := st.EC(elliptic.P384()).Key, st.EC(elliptic.P521()).Key
	for _, c := range []struct {
		key         crypto.Signer
		asked, want string
	}{{st.IdP().Key, "", "RS256"}, {st.IdP().Key, "PS384", "PS384"}, {p384, "", "ES384"}, {p521, "ES512", "ES512"}, {edwards, "", "EdDSA"}} {
		b := newBench(t)
		b.Forward = Forward{Mode: JWTBearer, Keys: []crypto.Signer{c.key, st.EC(elliptic.P256()).Key}, Algorithm: c.asked, Issuer: "urn:us", Audience: "urn:them"}
		_, claims := b.open(b.post(grant()+"&scope=a+b").accepted().form.Get("assertion"), c.want)
		equal(t, "claims", fmt.Sprint([]any{claims["iss"], claims["aud"], claims["scope"]}), "[urn:us urn:them a b]")
	}
}

func TestPublishedDocuments(t *testing.T) {
	const metadataURL = "https://as.example.com" + metadataPath
	b := newBench(t)
	if b.get(jwksURL).sent == nil || b.get(metadataURL).sent == nil {
		t.Error("a path with nothing to publish was kept from the upstream")
	}
	b = newBench(t).signing(JWTBearer)
	b.Metadata, b.Forward.JWKSPath = []byte("<md/>"), "/keys"
	got := b.get(metadataURL)
	equal(t, "metadata", got.Body.String()+got.Header().Get("Content-Type"), "<md/>application/samlmetadata+xml")
	contains(t, b.get("https://as.example.com/keys").Body.String(), `"kty":"EC"`)
	equal(t, "POST", b.do(newRequest(metadataURL, "")).Code, http.StatusMethodNotAllowed)
}

func TestMistakesInConfig(t *testing.T) {
	for want, change := range map[string]func(*bench){
		"token endpoint and": func(b *bench) { b.TokenEndpoints = nil },
		"a clock":            func(b *bench) { b.Now = nil },
		"issuer":             func(b *bench) { b.Issuers = append(b.Issuers, b.issuer) },
		"client \"a\"":       func(b *bench) { b.Clients = []*Client{{ID: "a"}, {ID: "a"}} },
		"client_endpoint":    func(b *bench) { b.ClientEndpoints = []string{st.Endpoint + "/"} },
		"invalid URL":        func(b *bench) { b.Paths = []string{"/%zz"} },
		"forward mode \"x\"": func(b *bench) { b.Forward.Mode = "x" },
		"needs a key":        func(b *bench) { b.Forward.Mode = Password },
		"algorithm ES256":    func(b *bench) { b.signing(JWTBearer).Forward.Algorithm = "RS256" },
		"key 1 cannot":       func(b *bench) { b.signing(JWTBearer).Forward.Keys[0] = st.RSA(1024).Key },
	} {
		b := newBench(t)
		change(b)
		if _, err := New(b.Config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

type brokenSigner struct{ jose.Signer }

func (brokenSigner) Sign([]byte) (*jose.JSONWebSignature, error) { return nil, errors.ErrUnsupported }

func TestNothingGoesOnUnsigned(t *testing.T) {
	b, body := newBench(t).signing(JWTBearer), grant()+"&"+vouched()
	signer := b.exchange().signer
	for _, which := range []*jose.Signer{&signer.grants, &signer.clients} {
		working := *which
		*which = brokenSigner{}
		equal(t, "forwarded", b.post(body).answered(http.StatusBadGateway, serverError, handOffFailed).announced, false)
		*which = working
	}
	b.post(body).accepted()
}
