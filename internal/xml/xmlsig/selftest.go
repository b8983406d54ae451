package xmlsig

import (
	"fmt"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// The known document has each thing that we leave to goxmldsig or correct after it.
const (
	knownDocument = `<a:r xmlns:u="urn:u" xmlns:l="urn:l" xmlns:b="urn:b" xmlns:a="urn:a" xmlns="urn:d" z="" b:y="">` +
		`<a:e xmlns:a="urn:a" xml:lang="x"/>` +
		`<e u:k="" a:k=""><e xmlns=""><b:e xmlns:b="urn:c"/></e></e><e xmlns=""/></a:r>`
	knownExclusive = `<a:r xmlns:a="urn:a" xmlns:b="urn:b" xmlns:l="urn:l" z="" b:y=""><a:e xml:lang="x"></a:e>` +
		`<e xmlns="urn:d" xmlns:u="urn:u" a:k="" u:k=""><e xmlns=""><b:e xmlns:b="urn:c"></b:e></e></e><e></e></a:r>`
	knownInclusive = `<a:r xmlns="urn:d" xmlns:a="urn:a" xmlns:b="urn:b" xmlns:l="urn:l" xmlns:u="urn:u" z="" b:y="">` +
		`<a:e xml:lang="x"></a:e>` +
		`<e a:k="" u:k=""><e xmlns=""><b:e xmlns:b="urn:c"></b:e></e></e><e xmlns=""></e></a:r>`
)

// SelfTest canonicalizes a known document. A user's build may select a goxmldsig
// newer than the version that this package was written for.
func SelfTest() error {
	if err := checkKnown(canonicalizer{prefixes: []string{"l"}}, knownExclusive); err != nil {
		return err
	}
	return checkKnown(canonicalizer{inclusive: true}, knownInclusive)
}

func checkKnown(c canonicalizer, want string) error {
	if err := compareKnown(c, want); err != nil {
		return fmt.Errorf("this build canonicalizes XML wrongly, so it cannot verify signatures; "+
			"build with the versions of goxmldsig and etree that the module's go.mod names: %w", err)
	}
	return nil
}

func compareKnown(c canonicalizer, want string) error {
	const few = 16
	limits := xmltree.Limits{
		Depth: few, Elements: few, Attributes: few, Namespaces: few, NamespaceName: few, Prefix: few,
	}
	root, err := xmltree.Parse([]byte(knownDocument), limits)
	if err != nil {
		return err
	}
	var got strings.Builder
	if err := c.write(&got, root, Members{}); err != nil {
		return err
	}
	if got.String() != want {
		return fmt.Errorf("got %s, want %s", got.String(), want)
	}
	return nil
}
