package interop

import (
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

func TestSpringSecurityOAuth(t *testing.T) {
	j := startJavaFlow(t, "spring-security-oauth", "/oauth", "/oauth/check_token", "user_name")
	// Spring Boot's error page answers for a client that fails to authenticate.
	j.holds(t, dialect{wrongSecret: "Unauthorized", noSecret: "Unauthorized"})
	t.Run("the login makes no session", j.makesNoSession)
	t.Run("letter case does not count", j.ignoresCase)
	t.Run("two assertions get one token", func(t *testing.T) {
		st.Equal(t, "second token", j.exchange(j.grant(st.Subject)).Token(t), j.exchange(j.grant(st.Subject)).Token(t))
	})
	t.Run("no scope rule gives every scope of the client", func(t *testing.T) { st.Equal(t, "scope", j.unruledScopes(t), "read write") })
	t.Run("a base64 secret needs basic_raw", j.needsRawBasic)
	t.Run("a server without SAML_SECRET", j.trustsNobodyWithoutSecret)
}

func TestSpringAuthorizationServer(t *testing.T) {
	j := startJavaFlow(t, "spring-authorization-server", "/oauth2", "/oauth2/introspect", "sub")
	j.holds(t, dialect{wrongSecret: "invalid_client", noSecret: "invalid_client"})
	t.Run("the login makes no session", j.makesNoSession)
	t.Run("letter case does not count", j.ignoresCase)
	t.Run("no scope rule gives no scope", func(t *testing.T) { st.Equal(t, "scope", j.unruledScopes(t), "") })

	const ownToken = "grant_type=client_credentials"
	t.Run("a client assertion with a grant", func(t *testing.T) {
		for _, user := range j.users {
			st.Equal(t, "owner", j.ownerOf(t, j.asClient(j.tokenPath, j.grant(user))), user)
		}
	})
	t.Run("a client assertion alone", func(t *testing.T) {
		st.Equal(t, "owner", j.ownerOf(t, j.asClient(j.tokenPath, ownToken)), client)
	})
	t.Run("a client assertion that is replayed, or by another key", func(t *testing.T) {
		by := func(key *st.Identity) string {
			draft := st.Draft{Issuer: client, Subject: client, Endpoint: j.endpoint(), Now: time.Now()}
			return ownToken + "&" + rig.ClientAssertion(st.Signing{By: key}.Sign(draft.XML()))
		}
		form := by(clientKey())
		rig.Post(t, j.endpoint(), form).Token(t)
		j.Refuses(rig.Post(t, j.endpoint(), form), 400, "invalid_client", "replayed")
		j.Refuses(rig.Post(t, j.endpoint(), by(st.IdP())), 400, "invalid_client", "unknown_key")
	})
	t.Run("grant_types keeps out what the server would allow", func(t *testing.T) {
		j.changed(t, " client_credentials", "")
		j.Refuses(j.asClient(j.tokenPath, ownToken), 400, "unauthorized_client", "grant_type_not_allowed")
		j.asClient(j.tokenPath, j.grant(st.Subject)).Token(t)
	})
	t.Run("a grant type outside grant_types", func(*testing.T) {
		j.Refuses(j.asClient(j.tokenPath, "grant_type=authorization_code&code=any"), 400, "unauthorized_client", "grant_type_not_allowed")
	})
	t.Run("the client's JWT has another audience", func(t *testing.T) {
		j.changed(t, "secret {env", "client_audience https://other.example.com\nsecret {env")
		j.advises(t, j.asClient(j.tokenPath, j.grant(st.Subject)), `"invalid_client"`,
			"; check that the client reports is registered for private_key_jwt", `"https://other.example.com"`, "`client_audience`")
	})
	t.Run("a base64 secret needs no basic_raw", func(t *testing.T) {
		j.serve(t, "REPORTS_SECRET="+base64Secret)
		j.lending(t, "").Token(t)
		j.advises(t, j.lending(t, "basic_raw"), `"invalid_client"`, "write `basic` in place of `basic_raw`")
	})
	t.Run("a server without SAML_SECRET", j.trustsNobodyWithoutSecret)
}

func (j *javaFlow) makesNoSession(t *testing.T) {
	reply := j.direct("X-Saml-Secret", samlSecret)
	st.Contains(t, reply.Header.Get("Location"), "code=")
	st.Equal(t, "cookie", reply.Header.Get("Set-Cookie"), "")
}

func (j *javaFlow) ignoresCase(t *testing.T) {
	st.Equal(t, "owner", j.ownerOf(t, j.exchange(j.grant("ALICE@example.com"))), st.Subject)
}
