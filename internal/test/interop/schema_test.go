package interop

import (
	"os"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

const metadataSchema = "/usr/share/xml/opensaml/saml-schema-metadata-2.0.xsd"

// xmllint returns its exit status, which is 3 for a well-formed but invalid document, and its output.
func xmllint(t *testing.T, xml string) (int, string) {
	t.Helper()
	cmd := st.Command(t, "xmllint", "--nonet", "--noout", "--schema", metadataSchema, "-")
	cmd.Env, cmd.Stdin = append(os.Environ(), "XML_CATALOG_FILES=testdata/catalog.xml"), strings.NewReader(xml)
	output, _ := cmd.CombinedOutput()
	return cmd.ProcessState.ExitCode(), string(output)
}

func TestMetadataSchema(t *testing.T) {
	need(t, "xmllint", "xmllint", "--version")
	need(t, "opensaml-schemas", "test", "-f", metadataSchema)
	need(t, "xmltooling-schemas", "test", "-d", "/usr/share/xml/xmltooling")
	for name, test := range map[string]struct {
		options string
		keys    int
		// Misspelling this name must make the document invalid.
		misspell string
	}{
		"no key":   {"", 0, "Location"},
		"one key":  {"decryption_key bare.key", 1, "X509Certificate"},
		"rollover": {"decryption_key bare.key certified.key\ntoken_endpoint https://as.example.com/v2/token", 2, "Algorithm"},
	} {
		t.Run(name, func(t *testing.T) {
			c := rig.New(t)
			c.Write("bare.key", st.Server().KeyPEM())
			c.Write("certified.key", st.Stranger().KeyPEM()+st.Stranger().PEM())
			c.Configure(c.Site(test.options+"\n"+rig.Issuer(), rig.NewUpstream(t, nil).URL)).Start()
			xml := rig.Get(t, c.URL+metadataPath).Body
			if keys := strings.Count(xml, "<md:KeyDescriptor"); keys != test.keys {
				t.Errorf("%d keys, want %d:\n%s", keys, test.keys, xml)
			}
			if status, output := xmllint(t, xml); status != 0 {
				t.Errorf("xmllint exits %d:\n%s\n%s", status, output, xml)
			}
			wrong := test.misspell + "s"
			if status, output := xmllint(t, strings.ReplaceAll(xml, test.misspell, wrong)); status != 3 || !strings.Contains(output, wrong) {
				t.Errorf("with %s, xmllint exits %d:\n%s", wrong, status, output)
			}
		})
	}
}
