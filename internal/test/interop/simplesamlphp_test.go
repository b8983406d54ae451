package interop

import (
	"encoding/base64"
	"fmt"
	"html"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

const simpleSAMLphpID = "https://simplesamlphp.example.com/idp"

// simpleSAMLphp is the whole IdP under PHP's own web server.
type simpleSAMLphp struct{ dir, url, consumer string }

func startSimpleSAMLphp(t *testing.T) simpleSAMLphp {
	t.Helper()
	need(t, "SimpleSAMLphp", "ls", "/usr/share/simplesamlphp/www")
	port := st.FreePort()
	idp := simpleSAMLphp{t.TempDir(), fmt.Sprintf("http://127.0.0.1:%d", port), st.Endpoint}
	st.Must(0, os.CopyFS(idp.dir, os.DirFS("testdata/simplesamlphp")))
	st.Write(t, idp.dir+"/idp.key", st.Stranger().KeyPEM())
	st.Write(t, idp.dir+"/idp.pem", st.Stranger().PEM())
	st.Write(t, idp.dir+"/options.json", "{}")
	st.Write(t, idp.dir+"/sp.xml", st.Aggregate("", st.Entity("urn:nobody-yet")))
	cmd := st.Command(t, "php", "-d", "display_errors=0", "-S", strings.TrimPrefix(idp.url, "http://"), "-t", "/usr/share/simplesamlphp/www")
	cmd.Env = append(os.Environ(), "SIMPLESAMLPHP_CONFIG_DIR="+idp.dir, "IDP_URL="+idp.url)
	st.Start(t, cmd, port)
	return idp
}

// trusted starts a Caddy that fetches the IdP's metadata, and gives the IdP Caddy's.
func (idp simpleSAMLphp) trusted(t *testing.T, accept string) consumer {
	t.Helper()
	c := startConsumer(t, fmt.Sprintf("issuer %s {\nmetadata %s/saml2/idp/metadata.php\nsubject_attribute mail\nattribute displayName name\naccept %s\n}",
		simpleSAMLphpID, idp.url, accept))
	st.Write(t, idp.dir+"/sp.xml", rig.Get(t, c.URL+metadataPath).Body)
	return c
}

// ignoreOurWish removes WantAssertionsSigned, which would overrule the IdP's own option.
func (idp simpleSAMLphp) ignoreOurWish(t *testing.T) {
	st.Write(t, idp.dir+"/sp.xml", st.Edit(st.Read(t, idp.dir+"/sp.xml"), `WantAssertionsSigned="true"`, ""))
}

// logIn fills in the login form as a browser would, and returns the Response.
// options are the IdP's, in JSON.
func (idp simpleSAMLphp) logIn(t *testing.T, options string) string {
	t.Helper()
	st.Write(t, idp.dir+"/options.json", options)
	browser := &http.Client{Jar: st.Must(cookiejar.New(nil)), Timeout: 30 * time.Second}
	field := func(page rig.Reply, name string) string {
		match := regexp.MustCompile(`name="` + name + `" value="([^"]*)"`).FindStringSubmatch(page.Body)
		if match == nil {
			t.Fatalf("no %s in %d %s", name, page.Status, page.Body)
		}
		return html.UnescapeString(match[1])
	}
	page := rig.Send(t.Context(), browser, http.MethodGet, idp.url+"/saml2/idp/SSOService.php?spentityid="+url.QueryEscape(idp.consumer), "")
	form := url.Values{"username": {"alice"}, "password": {"secret"}, "AuthState": {field(page, "AuthState")}}
	page = rig.Send(t.Context(), browser, http.MethodPost, idp.url+"/module.php/core/loginuserpass.php", form.Encode())
	return string(st.Must(base64.StdEncoding.DecodeString(field(page, "SAMLResponse"))))
}

func TestSimpleSAMLphp(t *testing.T) {
	idp := startSimpleSAMLphp(t)
	const onlyResponse, cbc = `"saml20.sign.assertion": false`, st.XMLEnc + "aes128-cbc"

	t.Run("accept response", func(t *testing.T) {
		c, xml := idp.trusted(t, "response"), idp.logIn(t, "{}")
		c.refuses(t, st.Edit(xml, st.Subject, "bob@example.com"), "bad_signature")
		c.buysToken(t, xml, simpleSAMLphpID)
		idp.ignoreOurWish(t)
		c.refuses(t, idp.logIn(t, "{"+onlyResponse+"}"), "only_response_signed")
		c.refuses(t, idp.logIn(t, `{"assertion.encryption": true}`), "unsupported_encryption")
	})

	t.Run("accept signed_response aes_cbc", func(t *testing.T) {
		c := idp.trusted(t, "signed_response aes_cbc")
		idp.ignoreOurWish(t)
		xml := idp.logIn(t, "{"+onlyResponse+"}")
		st.Equal(t, "signatures", strings.Count(xml, "</ds:Signature>"), 1)
		c.refuses(t, st.Edit(xml, st.Subject, "bob@example.com"), "bad_signature")
		c.buysToken(t, xml, simpleSAMLphpID)
		c.refuses(t, xml, "replayed")
		for _, options := range []string{
			`{"assertion.encryption": true}`,
			`{"assertion.encryption": true, ` + onlyResponse + `}`,
			`{"assertion.encryption": true, "nameid.encryption": true, ` + onlyResponse + `}`,
		} {
			c.buysToken(t, encrypted(t, idp.logIn(t, options), cbc), simpleSAMLphpID)
		}
	})
}
