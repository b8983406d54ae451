package xmlsig

import (
	"cmp"
	"fmt"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// These bound what is canonicalized for anyone who asks. The largest SignedInfo
// that we accept, with RSA-PSS parameters, has 18 elements and about 1,500 bytes.
const (
	maxSignedInfoElements = 32
	maxSignedInfoBytes    = 16 << 10
)

// Read checks the shape of the signature on el, which it must name by ID.
func Read(el *etree.Element) (*Signature, error) {
	return read(el, false)
}

// ReadDocument is Read for a document's root, which the Reference may also
// name by the empty URI, as the signers of federation metadata often do.
func ReadDocument(root *etree.Element) (*Signature, error) {
	return read(root, true)
}

func read(el *etree.Element, emptyURI bool) (*Signature, error) {
	element, err := xmltree.Optional(el, Namespace, "Signature")
	if element == nil {
		return nil, cmp.Or(err, ErrUnsigned)
	}
	info, err1 := xmltree.One(element, Namespace, "SignedInfo")
	value, err2 := xmltree.One(element, Namespace, "SignatureValue")
	err3 := xmltree.Only(element, Namespace, "SignedInfo", "SignatureValue", "KeyInfo", "Object")
	if err := cmp.Or(err1, err2, err3); err != nil {
		return nil, err
	}
	if elements, size := measure(info); elements > maxSignedInfoElements || size > maxSignedInfoBytes {
		return nil, fmt.Errorf("%w: SignedInfo has more than %d elements or %d bytes", xmltree.ErrLimit, maxSignedInfoElements, maxSignedInfoBytes)
	}
	form, err1 := xmltree.One(info, Namespace, "CanonicalizationMethod")
	method, err2 := xmltree.One(info, Namespace, "SignatureMethod")
	reference, err3 := xmltree.One(info, Namespace, "Reference")
	err4 := xmltree.Only(info, Namespace, "CanonicalizationMethod", "SignatureMethod", "Reference")
	if err := cmp.Or(err1, err2, err3, err4); err != nil {
		return nil, err
	}
	s := &Signature{signed: el, element: element, signedInfo: info}
	s.infoForm, err1 = readCanonicalizer(form)
	s.method, err2 = readMethod(method)
	s.value, err3 = xmltree.Base64(value)
	if err := cmp.Or(err1, err2, err3, s.readTarget(reference, emptyURI), s.readDigest(reference)); err != nil {
		return nil, err
	}
	return s, nil
}

func measure(el *etree.Element) (elements, size int) {
	elements, size = 1, sizeOf(el)
	for _, token := range el.Child {
		if child, ok := token.(*etree.Element); ok {
			below, sizeBelow := measure(child)
			elements, size = elements+below, size+sizeBelow
		} else {
			size += sizeOf(token)
		}
	}
	return elements, size
}

// readTarget requires the Reference to cover the whole of the signed element.
func (s *Signature) readTarget(reference *etree.Element, emptyURI bool) error {
	id := xmltree.Attr(s.signed, "ID")
	uri, present := xmltree.Lookup(reference, "URI")
	s.wholeDocument = emptyURI && present && uri == ""
	if !s.wholeDocument && (id == "" || uri != "#"+id) {
		return fmt.Errorf("the Reference is to %.80q, not to the %s itself, %.80q", uri, s.signed.Tag, "#"+id)
	}
	list, err := xmltree.One(reference, Namespace, "Transforms")
	if err := cmp.Or(err, xmltree.Only(list, Namespace, "Transform")); err != nil {
		return err
	}
	transforms := list.ChildElements()
	if len(transforms) == 0 || len(transforms) > 2 {
		return fmt.Errorf("%w: there are %d transforms, not enveloped-signature and a canonicalization", ErrAlgorithm, len(transforms))
	}
	if xmltree.Attr(transforms[0], "Algorithm") != Namespace+"enveloped-signature" {
		return fmt.Errorf("%w, and enveloped-signature must come first", unsupported(transforms[0]))
	}
	s.contentForm = canonicalizer{inclusive: true} // the default of XML Signature §4.4.3.2
	if len(transforms) == 2 {
		s.contentForm, err = readCanonicalizer(transforms[1])
	}
	// Both kinds of URI select their nodes without comments (§4.4.3.3).
	s.contentForm.comments = false
	return err
}

func (s *Signature) readDigest(reference *etree.Element) error {
	_, err1 := xmltree.One(reference, Namespace, "DigestMethod")
	value, err2 := xmltree.One(reference, Namespace, "DigestValue")
	err3 := xmltree.Only(reference, Namespace, "Transforms", "DigestMethod", "DigestValue")
	if err := cmp.Or(err1, err2, err3); err != nil {
		return err
	}
	s.digestHash, err1 = Digest(reference, 0)
	s.digest, err2 = xmltree.Base64(value)
	return cmp.Or(err1, err2)
}
