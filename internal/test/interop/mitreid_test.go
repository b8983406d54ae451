package interop

import (
	"fmt"
	"path/filepath"
	"regexp"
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
	t.Run("the probe fails its JWT grant", j.probesMITREidsJWTGrant)
}

// probesMITREidsJWTGrant turns that grant on, as the server's own configuration offers to.
func (j *javaFlow) probesMITREidsJWTGrant(t *testing.T) {
	config := filepath.Join(j.dir, "target/webapp/WEB-INF")
	edit := func(name, old, replacement string) {
		st.Write(t, filepath.Join(config, name), st.Edit(st.Read(t, filepath.Join(config, name)), old, replacement))
	}
	edit("stand-in.sql", "SELECT id, 'authorization_code'", "SELECT id, 'urn:ietf:params:oauth:grant-type:jwt-bearer'")
	edit("local-config.xml", "</beans>", fmt.Sprintf(`
		<bean id="jwtAssertionValidator" class="org.mitre.jwt.assertion.impl.WhitelistedIssuerAssertionValidator">
			<property name="whitelist"><map><entry key="%s" value="%s/.well-known/saml-bearer/jwks.json"/></map></property>
		</bean></beans>`, j.endpoint(), j.URL))
	j.serve(t)
	caddyfile := st.Read(t, filepath.Join(j.folder, "Caddyfile"))
	j.changed(t, regexp.MustCompile(`(?s)forward authorization_code .*?\n\t\t}`).FindString(caddyfile), "forward jwt_bearer")
	j.passesProbe(t, j.probe(st.Subject, "--client-secret", clientSecret), "jwt_audience jwt_expiry jwt_reuse")
}
