package interop

import (
	"encoding/base64"
	"encoding/json"
	"html"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/beevik/etree"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// holdsAsProvider makes further realms into IdPs that know Caddy only from its metadata, as
// it knows them. Their assertions must buy a token from the example's realm.
func (k keycloak) holdsAsProvider(t *testing.T, exchange func(form string, headers ...string) rig.Reply) {
	k.Write("decryption.pem", st.Server().PEM()+st.Server().KeyPEM())
	for _, c := range []struct{ realm, option, element string }{
		{"plain", "", "Assertion"},
		{"encrypted", "decryption_key decryption.pem", "EncryptedAssertion"},
	} {
		t.Run(c.realm, func(t *testing.T) {
			k.admin(t, http.MethodPost, "", `{"realm":"`+c.realm+`","enabled":true,"users":[{"username":"bob@example.com","enabled":true,
				"email":"bob@example.com","firstName":"Bob","lastName":"Example","credentials":[{"type":"password","value":"for this test"}]}]}`)
			realm := "/realms/" + c.realm
			k.changed(t, "issuer "+st.Issuer, c.option+"\nissuer "+k.URL+realm,
				"certificate idp.pem", "metadata "+k.upstream+realm+"/protocol/saml/descriptor")
			k.importOurMetadata(t, c.realm)

			response := logInAtKeycloak(t, k.URL+realm+"/protocol/saml/clients/caddy")
			k.Refuses(exchange(rig.Grant(response)), 400, "invalid_grant", "response_not_accepted")
			form := rig.Grant(cutOut(t, response, c.element))
			st.Equal(t, "owner", k.ownerOf(t, exchange(form)), "bob at "+client)
			k.Refuses(exchange(form), 400, "invalid_grant", "replayed")
		})
	}
}

// importOurMetadata does what the console's "Import client" does, and then names the login's URL.
func (k keycloak) importOurMetadata(t *testing.T, realm string) {
	t.Helper()
	metadata := rig.Get(t, k.URL+"/.well-known/saml-bearer/metadata.xml").Body
	var imported map[string]any
	st.Must(0, json.Unmarshal([]byte(k.admin(t, http.MethodPost, "/"+realm+"/client-description-converter", metadata)), &imported))
	imported["attributes"].(map[string]any)["saml_idp_initiated_sso_url_name"] = "caddy"
	k.admin(t, http.MethodPost, "/"+realm+"/clients", string(st.Must(json.Marshal(imported))))
}

// logInAtKeycloak fills in the login form as a browser would, and returns the Response.
func logInAtKeycloak(t *testing.T, address string) string {
	t.Helper()
	browser := &http.Client{Jar: st.Must(cookiejar.New(nil))}
	find := func(page rig.Reply, expression string) string {
		match := regexp.MustCompile(expression).FindStringSubmatch(page.Body)
		if match == nil {
			t.Fatalf("no %s in %d %s", expression, page.Status, page.Body)
		}
		return html.UnescapeString(match[1])
	}
	page := rig.Send(t.Context(), browser, http.MethodGet, address, "")
	form := url.Values{"username": {"bob@example.com"}, "password": {"for this test"}}
	page = rig.Send(t.Context(), browser, http.MethodPost, find(page, `action="([^"]+)"`), form.Encode())
	return string(st.Must(base64.StdEncoding.DecodeString(find(page, `name="SAMLResponse" value="([^"]+)"`))))
}

// cutOut returns a child of a Response with the namespaces that it inherits, as an XML library does.
func cutOut(t *testing.T, response, name string) string {
	t.Helper()
	document := etree.NewDocument()
	st.Must(0, document.ReadFromString(response))
	child := document.Root().SelectElement(name)
	if child == nil {
		t.Fatalf("no %s in %s", name, response)
	}
	for _, a := range document.Root().Attr {
		if strings.HasPrefix(a.FullKey(), "xmlns") && child.SelectAttr(a.FullKey()) == nil {
			child.CreateAttr(a.FullKey(), a.Value)
		}
	}
	return st.Must(etree.NewDocumentWithRoot(child).WriteToString())
}
