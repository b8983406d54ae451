package interop

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

type suiteCase struct {
	id, document string
	wellFormed   bool
}

// suiteCases returns those of XML 1.0, fifth edition, with namespaces and without a DOCTYPE.
func suiteCases(t *testing.T, suite string) []suiteCase {
	var cases []suiteCase
	var bases []string
	index := xml.NewDecoder(strings.NewReader(st.Read(t, filepath.Join(suite, "cleaned", "xmlconf-flattened.xml")))) //nolint:gosec // Its checksum is pinned.
	for {
		token, err := index.Token()
		if errors.Is(err, io.EOF) {
			return cases
		}
		switch token := st.Must(token, err).(type) {
		case xml.EndElement:
			bases = bases[:len(bases)-1]
		case xml.StartElement:
			a := map[string]string{}
			for _, attribute := range token.Attr {
				a[attribute.Name.Local] = attribute.Value
			}
			bases = append(bases, a["base"])
			if token.Name.Local != "TEST" || a["TYPE"] == "error" || a["NAMESPACE"] == "no" || a["VERSION"] == "1.1" ||
				strings.HasSuffix(a["RECOMMENDATION"], "1.1") || a["EDITION"] == "1 2 3 4" {
				continue
			}
			document := st.Read(t, filepath.Join(suite, "xmlconf", filepath.Join(bases...), a["URI"]))
			if !bytes.Contains(bytes.ReplaceAll([]byte(document), []byte{0}, nil), []byte("<!DOCTYPE")) {
				cases = append(cases, suiteCase{a["ID"], document, a["TYPE"] != "not-wf"})
			}
		}
	}
}

func TestTheW3CXMLSuite(t *testing.T) {
	suite := os.Getenv("XML_SUITE")
	if suite == "" {
		t.Skip("XML_SUITE does not name the suite; `make interop` installs it")
	}
	// White space before the declaration, and UTF-8 that declares UTF-16.
	lenient := []string{"not-wf-sa-147", "o-p01fail1", "o-p22fail1", "rmt-e2e-61"}
	c := rig.New(t)
	c.Configure(c.Site(rig.Issuer(), "127.0.0.1:1")).Start()
	cases := suiteCases(t, suite)
	st.Equal(t, "cases", len(cases), 313)
	for _, each := range cases {
		reply := rig.Post(t, c.Token(), rig.Grant(each.document))
		st.Equal(t, "status", reply.Status, 400)
		said := reply.Field("error_description")
		if parsed := strings.Contains(said, "not a SAML 2.0 Assertion"); parsed != (each.wellFormed || slices.Contains(lenient, each.id)) {
			t.Errorf("%s: well-formed is %t, but we say: %s\n%.200q", each.id, each.wellFormed, said, each.document)
		}
	}
}
