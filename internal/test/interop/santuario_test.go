package interop

import (
	"crypto/x509"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// TestSantuario covers what xmlsec1 1.2 lacks: RSA-PSS, and the OAEP of XML Encryption 1.1.
func TestSantuario(t *testing.T) {
	var jars []string
	for _, name := range []string{"xmlsec", "slf4j-api", "slf4j-nop", "commons-codec", "woodstox-core", "stax2-api", "bcprov"} {
		jars = append(jars, "/usr/share/java/"+name+".jar")
	}
	need(t, "Santuario", "ls", jars...)
	const rsa, sha1, sha256 = st.More + "rsa-sha256", st.DSig + "sha1", st.XMLEnc + "sha256"
	cases := []struct{ name, method, digest, mask, label string }{
		{name: "PSS with SHA-256", method: st.More2007 + "sha256-rsa-MGF1"},
		{name: "PSS with SHA-384", method: st.More2007 + "sha384-rsa-MGF1"},
		{name: "PSS with SHA-512", method: st.More2007 + "sha512-rsa-MGF1"},
		{"OAEP with SHA-1", rsa, sha1, st.XMLEnc11 + "mgf1sha1", ""},
		{"OAEP with SHA-256", rsa, sha256, st.XMLEnc11 + "mgf1sha256", ""},
		{"OAEP with SHA-256 and a SHA-1 mask", rsa, sha256, st.XMLEnc11 + "mgf1sha1", ""},
		{"OAEP with SHA-384", rsa, st.More + "sha384", st.XMLEnc11 + "mgf1sha384", ""},
		{"OAEP with SHA-512 and a label, round PSS", st.More2007 + "sha256-rsa-MGF1", st.XMLEnc + "sha512", st.XMLEnc11 + "mgf1sha512", "label"},
	}
	cmd := st.Command(t, "java", "-cp", strings.Join(jars, ":"), abs("testdata/Santuario.java"))
	cmd.Dir = t.TempDir()
	file := func(name any) string { return filepath.Join(cmd.Dir, fmt.Sprint(name)) }
	st.Write(t, file("idp.der"), string(st.Must(x509.MarshalPKCS8PrivateKey(st.IdP().Key))))
	st.Write(t, file("sp.pem"), st.Server().PEM())
	for i, c := range cases {
		st.Write(t, file(i), st.Draft{Now: time.Now(), Attributes: st.Attribute("displayName", displayName)}.XML())
		cmd.Args = append(cmd.Args, strings.TrimSpace(fmt.Sprintln(i, c.method, c.digest, c.mask, c.label)))
	}
	st.Output(t, cmd)

	consumer := startConsumer(t, rig.Issuer("attribute displayName name"))
	for i, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			xml := st.Read(t, file(i))
			if c.digest == "" {
				st.Contains(t, xml, c.method)
				consumer.refuses(t, st.Edit(xml, st.Subject, "bob@example.com"), "bad_signature")
			} else {
				st.Contains(t, xml, st.XMLEnc11+"rsa-oaep", c.digest, c.mask)
			}
			consumer.buysToken(t, xml, st.Issuer)
		})
	}
}
