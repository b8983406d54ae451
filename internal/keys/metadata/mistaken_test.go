package metadata

import (
	"crypto/elliptic"
	"encoding/base64"
	"fmt"
	"regexp"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

func TestWhatIsNoMetadataIsNamed(t *testing.T) {
	role := func(name, protocols string) string {
		return strings.NewReplacer("IDPSSODescriptor", name, `"`+protocol+`"`, `"`+protocols+`"`).Replace(st.Entity("a", st.IdP()))
	}
	for _, c := range []struct{ name, document, want string }{
		{"nothing", "\ufeff\r\n", "it is empty"},
		{"a login page", "\n<!DOCTYPE html><html><br>", "web page"},
		{"one that is XML too", "<html><body/></html>", "web page"},
		{"discovery", `{"issuer":"a"}`, "JSON"},
		{"PEM", st.IdP().PEM(), "write `certificate`"},
		{"DER", string(st.IdP().DER), "write `certificate`"},
		{"a window's text", xmltree.BrowserBanner + " associated with it.\n" + strings.ReplaceAll(st.Entity("a", st.IdP()), ">", ">\n"), "browser's banner"},
		{"no namespace", `<EntityDescriptor entityID="a"/>`, "not in the namespace " + namespace},
		{"no entityID", st.Edit(st.Entity("a", st.IdP()), ` entityID="a"`, ""), "has no entityID"},
		{"an aggregate of nobody", st.Aggregate(""), "or an empty one?"},
		{"another entityID", st.Entity("b", st.IdP()), "use `certificate <file>` in place of `metadata`"},
		{"WS-Federation", role("RoleDescriptor", "http://docs.oasis-open.org/wsfed/federation/200706"), "only WS-Federation"},
		{"SAML 1.1", role("IDPSSODescriptor", "urn:oasis:names:tc:SAML:1.1:protocol"), "SAML 1 only"},
		{"a service provider", role("SPSSODescriptor", protocol), "a service provider"},
	} {
		t.Run(c.name, func(t *testing.T) {
			document, err := Parse([]byte(c.document), Signers{}, st.Noon())
			if err == nil {
				err = document.Missing("a")
			}
			st.Contains(t, err.Error(), c.want)
		})
	}
}

func TestWhatIsPastedIntoAnX509Certificate(t *testing.T) {
	root := issue("root", nil, true, 0)
	leaf, encode := issue("leaf", root, false, 0), base64.StdEncoding.EncodeToString
	for _, c := range []struct{ name, text, keys, note string }{
		{"PEM", leaf.PEM(), leaf.Fingerprint(), ""},
		{"a chain in PEM", root.PEM() + leaf.PEM(), leaf.Fingerprint(), ""},
		{"a chain in base64", encode(leaf.DER) + "\n" + encode(root.DER), leaf.Fingerprint(), ""},
		{"the base64 of a chain", encode(append(root.DER, leaf.DER...)), leaf.Fingerprint(), ""},
		{"half of one", encode(leaf.DER)[:200], "", "cut short"},
		{"a damaged leaf, and its root", encode(leaf.DER)[64:] + "\n" + root.PEM(), "", "an authority's"},
		{"a short key", st.EC(elliptic.P224()).PEM(), "", "P-224"},
		{"nothing", "", "", "neither an X509Certificate"},
		{"far too much", strings.Repeat(leaf.PEM(), 100), "", "longer than"},
	} {
		t.Run(c.name, func(t *testing.T) {
			entity := read(t, st.Edit(st.Entity("a", leaf), encode(leaf.DER), c.text)).Entities["a"]
			st.Equal(t, "keys", fingerprints(entity), c.keys)
			st.Contains(t, entity.NoKey("a").Error(), c.note)
			st.Equal(t, "silent", len(entity.Notes) == 0, c.note == "")
		})
	}
	st.Contains(t, fmt.Sprint(read(t, st.Edit(st.Entity("a", leaf), `"signing"`, `"encryption"`)).Entities["a"].Notes), "not signing")
}

func TestNotesOnACertificateFile(t *testing.T) {
	root := issue("root", nil, true, 0)
	for _, c := range []struct {
		name, file, note string
		keys             int
	}{
		{"a chain", issue("leaf", root, false, 0).PEM() + root.PEM(), "keep only the IdP's own", 2},
		{"an appended key that is never accepted", st.IdP().PEM() + string(st.EC(elliptic.P224()).DER), "P-224", 1},
		{"a test key", issue(TestKeyName, nil, false, 0).PEM(), "before real use", 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			entity := st.Must(FromCertificates([]byte(c.file)))
			st.Equal(t, "keys", len(entity.Keys), c.keys)
			st.Contains(t, fmt.Sprint(entity.Notes), c.note)
		})
	}
}

func TestASignatureWithNoURIIsRefused(t *testing.T) {
	entity := st.Entity("a", st.IdP())
	uri := regexp.MustCompile(` URI="[^"]*"`).FindString(st.Sign(entity))
	_, err := Parse([]byte(st.Signing{Edits: []string{uri, ""}}.Sign(entity)), Signers{Keys: []any{st.IdP().Key.Public()}}, st.Noon())
	st.Contains(t, fmt.Sprint(err), "its Reference has no URI")
}
