package xmlsig

import (
	"fmt"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// SignedInfo is canonicalized before any key is tried, so any sender can cause that
// work, and these limits bound it. The largest SignedInfo that we accept, with
// RSA-PSS parameters, has 18 elements and about 1,500 bytes.
const (
	maxSignedInfoElements = 32
	maxSignedInfoBytes    = 16 << 10
)

// Read checks the shape of the signature on el. The Reference must name el by its ID.
func Read(el *etree.Element) (*Signature, error) {
	return read(el, false)
}

// ReadDocument is Read for a document's root, which the Reference may also
// name by the empty URI, as the signers of federation metadata often do, or by none.
func ReadDocument(root *etree.Element) (*Signature, error) {
	return read(root, true)
}

func read(el *etree.Element, allowEmptyURI bool) (*Signature, error) {
	element, err := xmltree.Optional(el, Namespace, "Signature")
	if err != nil {
		return nil, err
	}
	if element == nil {
		return nil, ErrUnsigned
	}
	info, err := xmltree.One(element, Namespace, "SignedInfo")
	if err != nil {
		return nil, err
	}
	value, err := xmltree.One(element, Namespace, "SignatureValue")
	if err != nil {
		return nil, err
	}
	if err := xmltree.Only(element, Namespace, "SignedInfo", "SignatureValue", "KeyInfo", "Object"); err != nil {
		return nil, err
	}
	s := &Signature{signed: el, element: element, signedInfo: info}
	reference, err := s.readSignedInfo()
	if err != nil {
		return nil, err
	}
	s.value, err = xmltree.Base64(value)
	if err != nil {
		return nil, err
	}
	if err := s.readTarget(reference, allowEmptyURI); err != nil {
		return nil, err
	}
	if err := s.readTransforms(reference); err != nil {
		return nil, err
	}
	if err := s.readDigest(reference); err != nil {
		return nil, err
	}
	return s, nil
}

// readSignedInfo reads the two methods of SignedInfo, and returns its only Reference.
func (s *Signature) readSignedInfo() (*etree.Element, error) {
	info := s.signedInfo
	elements, size := measure(info)
	if elements > maxSignedInfoElements || size > maxSignedInfoBytes {
		return nil, fmt.Errorf("%w: SignedInfo has more than %d elements or %d bytes",
			xmltree.ErrLimit, maxSignedInfoElements, maxSignedInfoBytes)
	}
	form, err := xmltree.One(info, Namespace, "CanonicalizationMethod")
	if err != nil {
		return nil, err
	}
	method, err := xmltree.One(info, Namespace, "SignatureMethod")
	if err != nil {
		return nil, err
	}
	reference, err := xmltree.One(info, Namespace, "Reference")
	if err != nil {
		return nil, err
	}
	if err := xmltree.Only(info, Namespace, "CanonicalizationMethod", "SignatureMethod", "Reference"); err != nil {
		return nil, err
	}
	s.infoForm, err = readCanonicalizer(form)
	if err != nil {
		return nil, err
	}
	s.method, err = readMethod(method)
	if err != nil {
		return nil, err
	}
	return reference, nil
}

// measure counts the elements and the bytes of el, with all that is below el.
func measure(el *etree.Element) (elements, size int) {
	elements = 1
	size = sizeOf(el)
	for _, token := range el.Child {
		child, ok := token.(*etree.Element)
		if !ok {
			size += sizeOf(token)
			continue
		}
		childElements, childSize := measure(child)
		elements += childElements
		size += childSize
	}
	return elements, size
}

// readTarget requires the Reference to name the element that holds the signature.
func (s *Signature) readTarget(reference *etree.Element, allowEmptyURI bool) error {
	uri, present := xmltree.Lookup(reference, "URI")
	if allowEmptyURI && uri == "" {
		s.wholeDocument, s.lacksURI = true, !present
		return nil
	}
	id := xmltree.Attr(s.signed, "ID")
	if id == "" || uri != "#"+id {
		return fmt.Errorf("the Reference is to %.80q, not to the %s itself, %.80q", uri, s.signed.Tag, "#"+id)
	}
	return nil
}

// readTransforms allows enveloped-signature, and then at most a canonicalization. Any
// other transform, such as XPath, could leave a part of the element out of the digest.
func (s *Signature) readTransforms(reference *etree.Element) error {
	list, err := xmltree.One(reference, Namespace, "Transforms")
	if err != nil {
		return err
	}
	if err := xmltree.Only(list, Namespace, "Transform"); err != nil {
		return err
	}
	transforms := list.ChildElements()
	if len(transforms) == 0 || len(transforms) > 2 {
		return fmt.Errorf("%w: there are %d transforms, not enveloped-signature and a canonicalization",
			ErrAlgorithm, len(transforms))
	}
	if xmltree.Attr(transforms[0], "Algorithm") != Namespace+"enveloped-signature" {
		return fmt.Errorf("%w, and enveloped-signature must come first", unsupported(transforms[0]))
	}
	s.contentForm = canonicalizer{inclusive: true} // the default of XML Signature §4.4.3.2
	if len(transforms) == 2 {
		s.contentForm, err = readCanonicalizer(transforms[1])
		if err != nil {
			return err
		}
	}
	// Both kinds of URI select their nodes without comments (§4.4.3.3).
	s.contentForm.comments = false
	return nil
}

func (s *Signature) readDigest(reference *etree.Element) error {
	method, err := xmltree.One(reference, Namespace, "DigestMethod")
	if err != nil {
		return err
	}
	value, err := xmltree.One(reference, Namespace, "DigestValue")
	if err != nil {
		return err
	}
	if err := xmltree.Only(reference, Namespace, "Transforms", "DigestMethod", "DigestValue"); err != nil {
		return err
	}
	s.digestHash, err = readDigestMethod(method)
	if err != nil {
		return err
	}
	s.digest, err = xmltree.Base64(value)
	return err
}
