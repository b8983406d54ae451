package interop

import (
	"fmt"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

const lassoID = "https://lasso.example.com/idp"

// startLasso gives Lasso our metadata. respond runs testdata/lasso_idp.py.
func startLasso(t *testing.T, options string) (c consumer, respond func(flags ...string) string) {
	t.Helper()
	need(t, "Lasso", python, "-c", "import lasso")
	dir := t.TempDir()
	st.Write(t, dir+"/idp.key", st.Stranger().KeyPEM())
	st.Write(t, dir+"/idp.pem", st.Stranger().PEM())
	metadata := st.Write(t, dir+"/idp.xml", st.Entity(lassoID, st.Stranger()))
	c = startConsumer(t, fmt.Sprintf("issuer %s {\nmetadata %q\nattribute displayName name\n%s\n}", lassoID, metadata, options))
	st.Write(t, dir+"/sp.xml", rig.Get(t, c.URL+metadataPath).Body)
	return c, func(flags ...string) string {
		cmd := st.Command(t, python, append([]string{abs("testdata/lasso_idp.py"), st.Endpoint, st.Subject, displayName}, flags...)...)
		cmd.Dir = dir
		return st.Output(t, cmd)
	}
}

func TestLasso(t *testing.T) {
	c, respond := startLasso(t, "accept response")

	t.Run("SHA-256", func(t *testing.T) {
		xml := respond()
		c.refuses(t, st.Edit(xml, st.Subject, "bob@example.com"), "bad_signature")
		c.buysToken(t, xml, lassoID)
	})

	t.Run("its default, SHA-1, is refused", func(t *testing.T) { c.refuses(t, respond("--sha1"), "weak_algorithm") })

	t.Run("its only cipher, AES-CBC, is refused", func(t *testing.T) {
		c.refuses(t, respond("--encrypt-assertion"), "unsupported_encryption")
	})
}

func TestLassoWithItsDefaults(t *testing.T) {
	c, respond := startLasso(t, "accept response sha1 aes_cbc")

	t.Run("an encrypted assertion", func(t *testing.T) {
		c.buysToken(t, encrypted(t, respond("--sha1", "--encrypt-assertion"), st.XMLEnc+"aes128-cbc"), lassoID)
	})

	t.Run("an encrypted NameID", func(t *testing.T) {
		xml := respond("--sha1", "--encrypt-name")
		st.Contains(t, xml, "EncryptedID")
		rig.Post(t, c.Token(), rig.Grant(xml)).Token(t)
		st.Equal(t, "Format", c.upstream.Last().Header.Get("X-Saml-Subject-Format"), "urn:oasis:names:tc:SAML:2.0:nameid-format:transient")
		st.Equal(t, "NameQualifier", c.upstream.Last().Header.Get("X-Saml-Subject-Qualifier"), lassoID)
	})
}
