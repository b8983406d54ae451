package interop

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

const (
	metadataPath = "/.well-known/saml-bearer/metadata.xml"
	pysaml2ID    = "https://pysaml2.example.com/idp"
	displayName  = "Zoë Müller"
)

// consumer is Caddy with a decryption key, before an upstream that gives anyone a token.
type consumer struct {
	*rig.Caddy
	upstream *rig.Upstream
}

func startConsumer(t *testing.T, issuer string) consumer {
	t.Helper()
	c := consumer{rig.New(t), rig.NewUpstream(t, nil)}
	c.Write("decryption.key", st.Server().KeyPEM())
	c.Configure(c.Site("decryption_key decryption.key\n"+issuer, c.upstream.URL)).Start()
	return c
}

// buysToken requires that the upstream learns the subject and the attribute passed as "name".
func (c consumer) buysToken(t *testing.T, xml, issuer string) {
	t.Helper()
	rig.Post(t, c.Token(), rig.Grant(xml)).Token(t)
	seen := c.upstream.Last().Header
	var attributes map[string][]string
	_ = json.Unmarshal([]byte(seen.Get("X-Saml-Attributes")), &attributes) // compared below
	if seen.Get("X-Saml-Subject") != st.Subject || seen.Get("X-Saml-Issuer") != issuer ||
		!reflect.DeepEqual(attributes, map[string][]string{"name": {displayName}}) {
		t.Errorf("the upstream saw %v", seen)
	}
}

func (c consumer) refuses(t *testing.T, xml, reason string) {
	t.Helper()
	c.Refuses(rig.Post(t, c.Token(), rig.Grant(xml)), http.StatusBadRequest, "invalid_grant", reason)
}

// encrypted requires that the document uses the cipher and RSA-OAEP, and hides its subject.
func encrypted(t *testing.T, xml, cipher string) string {
	t.Helper()
	if !strings.Contains(xml, cipher) || !strings.Contains(xml, st.XMLEnc+"rsa-oaep-mgf1p") || strings.Contains(xml, st.Subject) {
		t.Fatalf("not encrypted with %s:\n%s", cipher, xml)
	}
	return xml
}

func TestNPMSAML(t *testing.T) {
	need(t, "npm's saml", "node", "-e", "require.resolve('saml', {paths: [process.argv[1]]})", abs("testdata"))
	c := startConsumer(t, rig.Issuer("attribute displayName name"))
	produce := func(more map[string]any) string {
		options := map[string]any{
			"key": st.IdP().KeyPEM(), "cert": st.IdP().PEM(), "issuer": st.Issuer, "lifetimeInSeconds": 300,
			"audiences": st.Endpoint, "recipient": st.Endpoint, "nameIdentifier": st.Subject,
			"attributes": map[string]string{"displayName": displayName},
		}
		maps.Copy(options, more)
		return st.Output(t, st.Command(t, "node", "testdata/assertion.js", string(st.Must(json.Marshal(options)))))
	}

	t.Run("assertion", func(t *testing.T) {
		xml := produce(nil)
		c.refuses(t, st.Edit(xml, st.Subject, "bob@example.com"), "bad_signature")
		c.buysToken(t, xml, st.Issuer)
	})

	t.Run("without a recipient", func(t *testing.T) {
		xml := produce(map[string]any{"recipient": nil})
		c.refuses(t, xml, "wrong_recipient")
		startConsumer(t, rig.Issuer("attribute displayName name", "accept partial_confirmation")).buysToken(t, xml, st.Issuer)
	})

	t.Run("encrypted assertion", func(t *testing.T) {
		xml := produce(map[string]any{"encryptionCert": st.Server().PEM(), "encryptionPublicKey": st.Server().PEM()})
		c.buysToken(t, encrypted(t, xml, st.XMLEnc11+"aes256-gcm"), st.Issuer)
	})
}

// startPySAML2 has Caddy and pysaml2 exchange their metadata, and nothing else.
// idp runs testdata/idp.py.
func startPySAML2(t *testing.T, options string) (c consumer, idp func(args ...string) string) {
	t.Helper()
	need(t, "pysaml2", python, "-c", "import saml2")
	need(t, "xmlsec1", "xmlsec1", "--version")
	dir := t.TempDir()
	// Not samltest's IdP, whose certificate Caddy has in a file.
	st.Write(t, dir+"/idp.key", st.Stranger().KeyPEM())
	st.Write(t, dir+"/idp.pem", st.Stranger().PEM())
	idp = func(args ...string) string {
		cmd := st.Command(t, python, append([]string{abs("testdata/idp.py"), "--subject", st.Subject}, args...)...)
		cmd.Dir = dir
		return st.Output(t, cmd)
	}
	c = startConsumer(t, fmt.Sprintf("issuer %s {\nmetadata %q\nattribute urn:oid:2.16.840.1.113730.3.1.241 name\n%s\n}",
		pysaml2ID, st.File(t, idp("metadata")), options))
	st.Write(t, dir+"/sp.xml", rig.Get(t, c.URL+metadataPath).Body)
	return c, idp
}

func TestPySAML2(t *testing.T) {
	c, idp := startPySAML2(t, "")

	t.Run("assertion", func(t *testing.T) {
		xml := idp("assertion")
		c.refuses(t, st.Edit(xml, st.Subject, "bob@example.com"), "bad_signature")
		c.buysToken(t, xml, pysaml2ID)
	})

	t.Run("AES-GCM", func(t *testing.T) {
		cipher := st.XMLEnc11 + "aes256-gcm"
		c.buysToken(t, encrypted(t, idp("encrypted-assertion", "--cipher", cipher), cipher), pysaml2ID)
	})

	t.Run("AES-CBC is not accepted by default", func(t *testing.T) {
		c.refuses(t, idp("encrypted-assertion", "--cipher", st.XMLEnc+"aes128-cbc"), "unsupported_encryption")
	})

	t.Run("a Response is not accepted by default", func(t *testing.T) {
		c.refuses(t, idp("response"), "response_not_accepted")
	})
}

func TestPySAML2Responses(t *testing.T) {
	c, idp := startPySAML2(t, "accept response")

	t.Run("unencrypted", func(t *testing.T) { c.buysToken(t, idp("response"), pysaml2ID) })

	t.Run("AES-GCM", func(t *testing.T) {
		cipher := st.XMLEnc11 + "aes128-gcm"
		c.buysToken(t, encrypted(t, idp("encrypted-response", "--cipher", cipher), cipher), pysaml2ID)
	})
}

func TestPySAML2ResponsesWithCBC(t *testing.T) {
	c, idp := startPySAML2(t, "accept response aes_cbc")

	t.Run("AES", func(t *testing.T) {
		cipher := st.XMLEnc + "aes128-cbc"
		c.buysToken(t, encrypted(t, idp("encrypted-response", "--cipher", cipher), cipher), pysaml2ID)
	})

	t.Run("its default, 3DES, is refused", func(t *testing.T) {
		c.refuses(t, encrypted(t, idp("encrypted-response"), st.XMLEnc+"tripledes-cbc"), "unsupported_encryption")
	})
}
