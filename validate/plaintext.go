package validate

import (
	"slices"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// A plaintext may use namespace prefixes that are declared around its encrypted
// element. Exclusive canonicalization drops a declaration that only the plaintext
// uses, so no signature covers that binding, and a sender can change it. This
// file decides which bindings a plaintext is read by:
//
//	plaintext                            bindings     a sender who changes one can
//	an assertion with its own signature  as sent      break that signature
//	one that only a Response signs       signed only  do nothing
//	an attribute, or a value of one      signed only  do nothing
//	any other EncryptedID                both         have that ID refused

// bindingsAsSent are the namespaces that were in scope at each encrypted element
// before canonicalization.
type bindingsAsSent map[*etree.Element][]etree.Attr

// with adds the encrypted elements below el, and refuses too many of them.
func (all bindingsAsSent) with(el *etree.Element) (bindingsAsSent, *Refusal) {
	for child := range xmltree.Elements(el) {
		switch child.Tag {
		case "Signature", "Advice": // Nothing in these is decrypted.
		case "EncryptedAssertion", "EncryptedID", "EncryptedAttribute":
			if all == nil {
				all = bindingsAsSent{}
			}
			if _, noted := all[child]; !noted {
				all[child] = xmltree.InScope(child)
			}
			if len(all) > maxEncryptedElements {
				return nil, refuse(LimitExceeded, "more than %d encrypted elements", maxEncryptedElements)
			}
		default:
			var refusal *Refusal
			all, refusal = all.with(child)
			if refusal != nil {
				return nil, refusal
			}
		}
	}
	return all, nil
}

// plaintext is what an encrypted element held.
type plaintext struct {
	text      []byte
	encrypted *etree.Element
	asSent    []etree.Attr // nil if nothing was canonicalized before decryption
}

// parseAssertion reads an assertion that will be verified by its own signature,
// or else by that of a Response which holds already. Only the plaintext tells which,
// so inside such a Response, an assertion with its own signature is parsed twice.
func (p plaintext) parseAssertion(responseHolds bool) (*etree.Element, error) {
	if responseHolds {
		root, err := p.parseBySignedBindings()
		if err != nil {
			return nil, err
		}
		if !mayHaveSignature(root) {
			return root, nil
		}
	}
	// The assertion's own signature will cover each binding that the assertion
	// uses. If a sender rebinds the prefix of that Signature, checkChildren refuses.
	if p.asSent == nil {
		return xmltree.Parse(p.text, xmlLimits(), xmltree.InScope(p.encrypted)...)
	}
	return xmltree.Parse(p.text, xmlLimits(), p.asSent...)
}

// mayHaveSignature also counts a Signature whose prefix only an unsigned binding declares.
func mayHaveSignature(root *etree.Element) bool {
	return hasSignature(root) || len(xmltree.Named(root, "", "Signature")) > 0
}

// parseBySignedBindings gives the unsigned bindings no say. A prefix that only
// they declare has no namespace. The exception is the prefix of the plaintext's
// root, which can only be meant as SAML's.
func (p plaintext) parseBySignedBindings() (*etree.Element, error) {
	root, err := xmltree.ParseFragment(p.text, xmlLimits(), xmltree.InScope(p.encrypted)...)
	if err != nil {
		return nil, err
	}
	if xmltree.Namespace(p.encrypted, root.Space) == "" {
		document := root.Parent()
		document.Attr = append(document.Attr, xmltree.Declaration(root.Space, saml))
	}
	return root, nil
}

// parseByAllBindings also uses each unsigned binding that contradicts no signed
// one. It is for an element that is either a SAML NameID or refused: a sender who
// changes a binding can cause that refusal, but cannot change the name.
func (p plaintext) parseByAllBindings() (*etree.Element, error) {
	signedFirst := slices.Concat(xmltree.InScope(p.encrypted), p.asSent)
	bindings := xmltree.InScope(&etree.Element{Attr: signedFirst}) // The first of each prefix.
	return xmltree.Parse(p.text, xmlLimits(), bindings...)
}
