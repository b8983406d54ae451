package validate

import (
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// header is what stands at the top of an Assertion.
type header struct {
	id, issuer string
	issued     *time.Time
}

func readHeader(root *etree.Element) (header, error) {
	issuer, err := xmltree.One(root, saml, "Issuer")
	if err != nil {
		return header{}, err
	}
	issued, err := xmltree.Time(root, "IssueInstant")
	if err != nil {
		return header{}, err
	}
	if err := xmltree.Only(issuer, saml); err != nil {
		return header{}, err
	}
	return header{id: xmltree.Attr(root, "ID"), issuer: xmltree.Text(issuer), issued: issued}, nil
}

func (h header) claims() Assertion {
	claims := Assertion{ID: h.id, Issuer: h.issuer}
	if h.issued != nil {
		claims.IssueInstant = *h.issued
	}
	return claims
}

// checkStructure checks the top of an Assertion before its signature. The header
// that it returns serves only to find the keys, and for the log.
func checkStructure(root *etree.Element) (header, *Refusal) {
	version := xmltree.Attr(root, "Version")
	if version == "" {
		return header{}, refuse(UnsupportedVersion, `the Assertion has no Version; it must be "2.0"`)
	}
	if version != "2.0" {
		return header{}, refuse(UnsupportedVersion, `expected Version "2.0", got %.20q`, version)
	}
	h, err := readHeader(root)
	if err != nil {
		return header{}, refusalOf(err, MalformedAssertion)
	}
	if err := checkChildren(root); err != nil {
		return header{}, refusalOf(err, MalformedAssertion)
	}
	switch {
	case h.id == "" && !hasEmptyReference(root):
		return h, refuse(MalformedAssertion, "the Assertion has no ID, or an empty one")
	case h.issuer == "":
		return h, refuse(MalformedAssertion, "the Issuer of the Assertion is empty")
	case h.issued == nil:
		return h, refuse(MalformedAssertion, "the Assertion has no IssueInstant")
	case h.id != "" && countID(topOf(root), h.id) > 1:
		return h, refuse(MalformedAssertion, "a second element has the ID of the assertion")
	}
	return h, nil
}

// checkChildren allows the children that the schema has, as often as it has them.
func checkChildren(root *etree.Element) error {
	for child := range xmltree.Elements(root) {
		if xmltree.Is(child, xmlsig.Namespace, "Signature") {
			continue // xmlsig refuses a second.
		}
		switch child.Tag {
		case "Issuer", "Subject", "Conditions", "Advice":
			if _, err := xmltree.Optional(root, saml, child.Tag); err != nil {
				return err
			}
		case "Statement", "AuthnStatement", "AuthzDecisionStatement", "AttributeStatement":
		default:
			return xmltree.Unexpected(child)
		}
		if child.NamespaceURI() != saml {
			return xmltree.Unexpected(child)
		}
	}
	return nil
}

func topOf(el *etree.Element) *etree.Element {
	for el.Parent() != nil {
		el = el.Parent()
	}
	return el
}

// countID counts the elements from el down that any library could find by this ID.
func countID(el *etree.Element, id string) int {
	count := 0
	for i := range el.Attr {
		if el.Attr[i].Value == id && strings.EqualFold(el.Attr[i].Key, "ID") {
			count = 1
		}
	}
	for child := range xmltree.Elements(el) {
		count += countID(child, id)
	}
	return count
}
