package interop

import (
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestMITREid(t *testing.T) {
	j := startJavaFlow(t, "mitreid-connect", "", "/introspect", "user_id", "--add-opens=java.base/java.lang=ALL-UNNAMED")
	j.holds(t, dialect{wrongSecret: "unauthorized", noSecret: "invalid_client"})
	t.Run("each assertion gets a new token", func(t *testing.T) {
		first := j.exchange(j.grant(st.Subject)).Token(t)
		st.Equal(t, "the same", j.exchange(j.grant(st.Subject)).Token(t) == first, false)
	})
	t.Run("no scope rule gives every scope of the client", func(t *testing.T) { st.Equal(t, "scope", j.unruledScopes(t), "read write") })
	t.Run("a base64 secret needs basic_raw", j.needsRawBasic)
	t.Run("a server without SAML_SECRET", j.trustsNobodyWithoutSecret)
}
