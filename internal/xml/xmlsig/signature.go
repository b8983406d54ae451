// Package xmlsig verifies the one shape of XML signature that SAML core §5.4
// allows: enveloped, a direct child of what it signs, with a single Reference
// to that parent.
//
// A Reference is never resolved. The digest is always taken over the element
// that the caller passed in and will read from. So a sender who wraps a signed
// element in a forged one cannot have the first verified and the second read.
package xmlsig

import (
	"crypto"
	"encoding/asn1"
	"errors"
	"math/big"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// Namespace is that of XML Signature.
const Namespace = "http://www.w3.org/2000/09/xmldsig#"

// The causes that callers tell apart. Any other error from Read means a
// malformed signature.
var (
	ErrUnsigned  = errors.New("there is no signature")
	ErrAlgorithm = errors.New("unsupported algorithm")
	ErrNoKey     = errors.New("the signature fits no trusted key")
	ErrDigest    = errors.New("the content differs from what was signed")
)

// Signature is a well-formed signature that has not been verified.
type Signature struct {
	signed  *etree.Element // what the signature covers
	element *etree.Element // ds:Signature, a child of signed

	// The signature over SignedInfo.
	signedInfo *etree.Element
	infoForm   canonicalizer
	method     method
	value      []byte

	// The digest of signed, as SignedInfo states it.
	contentForm   canonicalizer
	digestHash    crypto.Hash
	digest        []byte
	wholeDocument bool // the Reference has the empty URI, or none
	lacksURI      bool
}

// UsesSHA1 reports whether the signature or its digest rests on SHA-1.
func (s *Signature) UsesSHA1() bool { return s.SignsWithSHA1() || s.DigestsWithSHA1() }

// SignsWithSHA1 reports whether the signature itself does, whatever its digest.
func (s *Signature) SignsWithSHA1() bool { return s.method.hash == crypto.SHA1 }

// DigestsWithSHA1 reports whether the digest does, whatever the signature.
func (s *Signature) DigestsWithSHA1() bool { return s.digestHash == crypto.SHA1 }

// EmptyReference reports whether the Reference has the empty URI, or none.
func (s *Signature) EmptyReference() bool { return s.wholeDocument }

// LacksURI reports whether it has none.
func (s *Signature) LacksURI() bool { return s.lacksURI }

// ContentDigest is the digest that the signature states.
func (s *Signature) ContentDigest() []byte { return s.digest }

// IsInclusive reports whether the signature covers the namespaces around what it signs.
func (s *Signature) IsInclusive() bool { return s.infoForm.inclusive || s.contentForm.inclusive }

// IsMAC reports whether it takes a Secret to verify the signature.
func (s *Signature) IsMAC() bool { return s.method.family == mac }

// IsDER reports whether an ECDSA value is in ASN.1, and not r‖s.
func (s *Signature) IsDER() bool {
	var numbers struct{ R, S *big.Int }
	_, err := asn1.Unmarshal(s.value, &numbers)
	return s.method.family == ecdsaRS && err == nil
}

// Hint returns the first certificate in KeyInfo, or nil. KeyInfo is not signed,
// so any sender can put a certificate there. Callers may use it to order the
// trusted keys or to explain a failure, and must never verify with it.
func (s *Signature) Hint() []byte {
	for _, info := range xmltree.Named(s.element, Namespace, "KeyInfo") {
		for _, data := range xmltree.Named(info, Namespace, "X509Data") {
			for _, certificate := range xmltree.Named(data, Namespace, "X509Certificate") {
				der, err := xmltree.Base64(certificate)
				if err == nil && len(der) > 0 {
					return der
				}
			}
		}
	}
	return nil
}
