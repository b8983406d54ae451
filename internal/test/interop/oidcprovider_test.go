package interop

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

const callback = "https://reports.example.com/callback"

// authorize goes through oidc-provider's login and consent pages as a browser
// would, and returns the form that redeems the code. It never leaves the site.
func authorize(t *testing.T, site, user string) string {
	t.Helper()
	browser := *rig.Client
	browser.Jar = st.Must(cookiejar.New(nil))
	visit := func(method, address, form string) string {
		t.Helper()
		if strings.HasPrefix(address, "/") {
			address = site + address
		}
		if !strings.HasPrefix(address, site+"/") {
			t.Fatalf("sent away from the site, to %s", address)
		}
		reply := rig.Send(t.Context(), &browser, method, address, form)
		if reply.Status != http.StatusSeeOther {
			t.Fatalf("%s %s: %d %s", method, address, reply.Status, reply.Body)
		}
		return reply.Header.Get("Location")
	}
	verifier := rand.Text() + rand.Text()
	challenge := sha256.Sum256([]byte(verifier))
	next := visit(http.MethodGet, "/auth?"+url.Values{
		"client_id": {client}, "response_type": {"code"}, "scope": {"openid"}, "redirect_uri": {callback},
		"code_challenge": {base64.RawURLEncoding.EncodeToString(challenge[:])}, "code_challenge_method": {"S256"},
	}.Encode(), "")
	for _, form := range []string{"prompt=login&login=" + url.QueryEscape(user), "prompt=consent"} {
		next = visit(http.MethodGet, visit(http.MethodPost, next, form), "")
	}
	code := st.Must(url.Parse(next)).Query().Get("code")
	if code == "" {
		t.Fatalf("no code in %s", next)
	}
	return url.Values{"grant_type": {"authorization_code"}, "code": {code}, "code_verifier": {verifier}, "redirect_uri": {callback}}.Encode()
}

func TestOIDCProvider(t *testing.T) {
	need(t, "oidc-provider", "node", "-e", "require.resolve('oidc-provider', {paths: [process.argv[1]]})", rig.Repository("examples/oidc-provider"))
	secret := rand.Text() + rand.Text()
	e := startExample(t, "oidc-provider", "/token", "SAML_BEARER_SECRET="+secret)
	st.Start(t, e.command("node", filepath.Join(e.folder, "server.js")), e.upstreamPort)
	introspect := func(token string) rig.Reply { return e.asClient("/token/introspection", "token="+token) }
	bareGrant := "grant_type=" + url.QueryEscape(rig.GrantType) + "&client_id=" + client

	t.Run("grant", func(t *testing.T) {
		for _, subject := range []string{st.Subject, "zoë+100%41@example.com"} {
			token := e.asClient(e.tokenPath, e.grant(subject)).Token(t)
			has(t, introspect(token), "active", "true", "sub", subject, "client_id", client, "scope", "read")
		}
	})

	t.Run("probe", e.passesProbeByAssertion)

	t.Run("authorization code and revocation", func(t *testing.T) {
		form := authorize(t, e.URL, "bob")
		upstreamRefuses(t, rig.Post(t, e.endpoint(), form+"&client_id="+client), "invalid_client")
		token := e.asClient(e.tokenPath, form).Token(t)

		upstreamRefuses(t, rig.Post(t, e.URL+"/token/revocation", "token="+token+"&client_id="+client), "invalid_client")
		has(t, introspect(token), "active", "true", "sub", "bob", "client_id", client)
		if reply := e.asClient("/token/revocation", "token="+token); reply.Status != http.StatusOK {
			t.Fatalf("revocation: %d %s", reply.Status, reply.Body)
		}
		has(t, introspect(token), "active", "false")
	})

	t.Run("advice on another secret", func(t *testing.T) {
		e.changed(t, "{env.SAML_BEARER_SECRET}", rand.Text())
		e.advises(t, e.asClient(e.tokenPath, e.grant(st.Subject)), "check that it takes X-Saml-Client-Id", "expects our `secret`")
	})

	t.Run("advice on a mode that it does not have", func(t *testing.T) {
		e.changed(t, "forward headers {", "forward headers {\ngrant_type urn:other")
		e.advises(t, e.asClient(e.tokenPath, e.grant(st.Subject)), "check that it has the grant type \"urn:other\"", "`grant_type`")
	})

	t.Run("forged direct requests", func(t *testing.T) {
		direct := func(form string, headers ...string) rig.Reply {
			return rig.Post(t, e.upstream+e.tokenPath, form, append(headers, "X-Saml-Client-Id", client)...)
		}
		direct(bareGrant, "X-Saml-Subject", st.Subject, "X-Saml-Secret", secret).Token(t)
		upstreamRefuses(t, direct(bareGrant, "X-Saml-Subject", st.Subject), "invalid_client")
		upstreamRefuses(t, direct(bareGrant, "X-Saml-Subject", st.Subject, "X-Saml-Secret", secret[1:]), "invalid_client")
		// These are the headers of a request with only a client assertion.
		upstreamRefuses(t, direct(bareGrant, "X-Saml-Secret", secret), "invalid_grant")
		upstreamRefuses(t, direct(bareGrant+"&scope=admin", "X-Saml-Subject", st.Subject, "X-Saml-Secret", secret), "invalid_scope")
	})

	t.Run("headers sent through Caddy", func(t *testing.T) {
		reply := rig.Post(t, e.endpoint(), e.grant(st.Subject)+"&client_id="+client, "X-Saml-Client-Id", client)
		upstreamRefuses(t, reply, "invalid_client")
	})
}
