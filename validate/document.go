package validate

import (
	"cmp"
	"strings"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

const (
	saml  = "urn:oasis:names:tc:SAML:2.0:assertion"
	samlp = "urn:oasis:names:tc:SAML:2.0:protocol"
)

// unwrap finds the one Assertion that the document is or holds.
func (j *judgement) unwrap(document []byte) (*etree.Element, *Refusal) {
	root, err := xmltree.Parse(document, xmlLimits())
	if err != nil {
		return nil, cmp.Or(wronglyEncoded(document), refusalOf(err, BadXML))
	}
	if xmltree.Is(root, samlp, "Response") {
		if root, err = j.openResponse(root); err != nil {
			return nil, refusalOf(err, BadResponse)
		}
	}
	if xmltree.Is(root, saml, "EncryptedAssertion") {
		if root, err = j.decryptAssertion(root); err != nil {
			if fault := j.response.ownFault(); fault != nil && j.encrypted {
				return nil, fault // the likelier cause, and concealed like the other
			}
			return nil, refusalOf(err, DecryptionFailed)
		}
	}
	switch namespace := root.NamespaceURI(); {
	case strings.HasPrefix(namespace, "urn:oasis:names:tc:SAML:1."):
		return nil, refuse(UnsupportedVersion, "this is SAML 1.1, as WS-Federation issues by default; ask the IdP for a SAML 2.0 token")
	case namespace != saml || root.Tag != "Assertion":
		return nil, refuse(NotAnAssertion, "expected an Assertion of namespace %q, got %.60q of namespace %q", saml, root.Tag, namespace)
	}
	return root, nil
}

// readHeader checks the top of the assertion, and reads what is needed to find
// the keys. None of it is verified yet.
func (j *judgement) readHeader(root *etree.Element) *Refusal {
	if version := xmltree.Attr(root, "Version"); version == "" {
		return refuse(UnsupportedVersion, "the Assertion has no Version; it must be \"2.0\"")
	} else if version != "2.0" {
		return refuse(UnsupportedVersion, "expected Version \"2.0\", got %.20q", version)
	}
	issuer, err1 := xmltree.One(root, saml, "Issuer")
	issued, err2 := xmltree.Time(root, "IssueInstant")
	if err := cmp.Or(err1, err2, xmltree.Only(issuer, saml), checkChildren(root)); err != nil {
		return refusalOf(err, MalformedAssertion)
	}
	j.Claims.ID, j.Claims.Issuer = xmltree.Attr(root, "ID"), xmltree.Text(issuer)
	switch {
	case j.Claims.ID == "" && !hasEmptyReference(root):
		return refuse(MalformedAssertion, "the Assertion has no ID, or an empty one")
	case j.Claims.Issuer == "":
		return refuse(MalformedAssertion, "the Issuer of the Assertion is empty")
	case issued == nil:
		return refuse(MalformedAssertion, "the Assertion has no IssueInstant")
	}
	j.Claims.IssueInstant = *issued
	top := root
	for top.Parent() != nil {
		top = top.Parent()
	}
	if j.Claims.ID != "" && countID(top, j.Claims.ID) > 1 {
		return refuse(MalformedAssertion, "a second element has the ID of the assertion")
	}
	return j.noteEncrypted(root)
}

func checkChildren(root *etree.Element) error {
	for child := range xmltree.Elements(root) {
		switch child.Tag {
		case "Issuer", "Subject", "Conditions", "Advice":
			if _, err := xmltree.Optional(root, saml, child.Tag); err != nil {
				return err
			}
		case "Statement", "AuthnStatement", "AuthzDecisionStatement", "AttributeStatement":
		default:
			if xmltree.Is(child, xmlsig.Namespace, "Signature") {
				continue
			}
			return xmltree.Unexpected(child)
		}
		if child.NamespaceURI() != saml {
			return xmltree.Unexpected(child)
		}
	}
	return nil
}

func countID(el *etree.Element, id string) int {
	count := 0
	for i := range el.Attr {
		if a := &el.Attr[i]; a.Value == id && strings.EqualFold(a.Key, "ID") {
			count = 1
		}
	}
	for child := range xmltree.Elements(el) {
		count += countID(child, id)
	}
	return count
}
