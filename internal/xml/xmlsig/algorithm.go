package xmlsig

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/hmac"
	"crypto/rsa"
	_ "crypto/sha1" //nolint:gosec // Only for issuers that the operator marks `accept sha1`.
	_ "crypto/sha256"
	_ "crypto/sha512"
	"errors"
	"fmt"
	"math/big"
	"strconv"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

const (
	more2001 = "http://www.w3.org/2001/04/xmldsig-more#"
	more2007 = "http://www.w3.org/2007/05/xmldsig-more#"
)

// Secret is the key of a MAC. It is a type of its own, so that a sender who names
// HMAC cannot have an issuer's public key, which anyone knows, used as the secret.
type Secret []byte

type family int

const (
	rsaPKCS1 family = iota + 1
	rsaPSS
	ecdsaRS
	mac
)

// method is a SignatureMethod.
type method struct {
	family family
	hash   crypto.Hash
	salt   int // of RSA-PSS
}

var methods = map[string]method{
	Namespace + "rsa-sha1":       {family: rsaPKCS1, hash: crypto.SHA1},
	more2001 + "rsa-sha256":      {family: rsaPKCS1, hash: crypto.SHA256},
	more2001 + "rsa-sha384":      {family: rsaPKCS1, hash: crypto.SHA384},
	more2001 + "rsa-sha512":      {family: rsaPKCS1, hash: crypto.SHA512},
	more2007 + "sha1-rsa-MGF1":   {family: rsaPSS, hash: crypto.SHA1, salt: 20},
	more2007 + "sha256-rsa-MGF1": {family: rsaPSS, hash: crypto.SHA256, salt: 32},
	more2007 + "sha384-rsa-MGF1": {family: rsaPSS, hash: crypto.SHA384, salt: 48},
	more2007 + "sha512-rsa-MGF1": {family: rsaPSS, hash: crypto.SHA512, salt: 64},
	more2001 + "ecdsa-sha1":      {family: ecdsaRS, hash: crypto.SHA1},
	more2001 + "ecdsa-sha256":    {family: ecdsaRS, hash: crypto.SHA256},
	more2001 + "ecdsa-sha384":    {family: ecdsaRS, hash: crypto.SHA384},
	more2001 + "ecdsa-sha512":    {family: ecdsaRS, hash: crypto.SHA512},
	Namespace + "hmac-sha1":      {family: mac, hash: crypto.SHA1},
	more2001 + "hmac-sha256":     {family: mac, hash: crypto.SHA256},
	more2001 + "hmac-sha384":     {family: mac, hash: crypto.SHA384},
	more2001 + "hmac-sha512":     {family: mac, hash: crypto.SHA512},
}

var digests = map[string]crypto.Hash{
	Namespace + "sha1":                        crypto.SHA1,
	"http://www.w3.org/2001/04/xmlenc#sha256": crypto.SHA256,
	more2001 + "sha384":                       crypto.SHA384,
	"http://www.w3.org/2001/04/xmlenc#sha384": crypto.SHA384,
	"http://www.w3.org/2001/04/xmlenc#sha512": crypto.SHA512,
}

func unsupported(el *etree.Element) error {
	return fmt.Errorf("%w: %s is %.100q", ErrAlgorithm, el.Tag, xmltree.Attr(el, "Algorithm"))
}

// Digest returns the hash that the ds:DigestMethod child of el names, or
// fallback if el has no such child.
func Digest(el *etree.Element, fallback crypto.Hash) (crypto.Hash, error) {
	named, err := xmltree.Optional(el, Namespace, "DigestMethod")
	if named == nil {
		return fallback, err
	}
	return readDigestMethod(named)
}

func readDigestMethod(el *etree.Element) (crypto.Hash, error) {
	hash, ok := digests[xmltree.Attr(el, "Algorithm")]
	if !ok {
		return 0, unsupported(el)
	}
	return hash, nil
}

func readMethod(el *etree.Element) (method, error) {
	algorithm := xmltree.Attr(el, "Algorithm")
	if algorithm == more2007+"rsa-pss" {
		return readPSS(el)
	}
	m, ok := methods[algorithm]
	if !ok {
		return method{}, unsupported(el)
	}
	// A sender who could shorten the MAC could then guess it (CVE-2009-0217).
	for _, length := range xmltree.Named(el, Namespace, "HMACOutputLength") {
		if xmltree.Text(length) != strconv.Itoa(8*m.hash.Size()) {
			return method{}, fmt.Errorf("%w: HMACOutputLength truncates the MAC", ErrAlgorithm)
		}
	}
	return m, nil
}

// readPSS reads the form with parameters (RFC 6931 §2.3.9).
func readPSS(el *etree.Element) (method, error) {
	params, paramsErr := xmltree.Optional(el, more2007, "RSAPSSParams")
	mask, maskErr := xmltree.Optional(params, more2007, "MaskGenerationFunction")
	salt, saltErr := xmltree.Optional(params, more2007, "SaltLength")
	hash, hashErr := Digest(params, crypto.SHA256)
	maskHash, maskHashErr := Digest(mask, hash)
	if err := errors.Join(paramsErr, maskErr, saltErr, hashErr, maskHashErr); err != nil {
		return method{}, err
	}
	if maskHash != hash {
		return method{}, fmt.Errorf("%w: RSA-PSS with a mask hash other than its own", ErrAlgorithm)
	}
	m := method{family: rsaPSS, hash: hash, salt: hash.Size()}
	if salt != nil {
		length, err := strconv.ParseUint(xmltree.Text(salt), 10, 10)
		if err != nil {
			return method{}, errors.New("SaltLength is not a length")
		}
		m.salt = int(length)
	}
	return m, nil
}

// verify reports whether key made signature over signed, whose hash is digest.
// The sender chooses the method, so a key of another family never verifies.
func (m method) verify(key any, signed, digest, signature []byte) bool {
	switch m.family {
	case rsaPKCS1:
		public, ok := key.(*rsa.PublicKey)
		return ok && rsa.VerifyPKCS1v15(public, m.hash, digest, signature) == nil
	case rsaPSS:
		public, ok := key.(*rsa.PublicKey)
		return ok && rsa.VerifyPSS(public, m.hash, digest, signature, &rsa.PSSOptions{SaltLength: m.salt}) == nil
	case ecdsaRS:
		public, ok := key.(*ecdsa.PublicKey)
		return ok && verifyECDSA(public, digest, signature)
	case mac:
		secret, ok := key.(Secret)
		return ok && verifyMAC(secret, m.hash, signed, signature)
	}
	return false
}

// verifyECDSA takes a signature as r‖s. The two halves may be shorter than the
// curve's numbers, because Java 8 drops the zero bytes that both begin with.
func verifyECDSA(key *ecdsa.PublicKey, digest, signature []byte) bool {
	half := len(signature) / 2
	curveBytes := (key.Params().BitSize + 7) / 8
	if len(signature)%2 != 0 || half > curveBytes {
		return false
	}
	r := new(big.Int).SetBytes(signature[:half])
	s := new(big.Int).SetBytes(signature[half:])
	return ecdsa.Verify(key, digest, r, s)
}

func verifyMAC(secret Secret, hash crypto.Hash, signed, signature []byte) bool {
	if len(secret) == 0 {
		return false // anyone could sign with an empty secret
	}
	keyed := hmac.New(hash.New, secret)
	keyed.Write(signed)
	return hmac.Equal(keyed.Sum(nil), signature)
}

// Algorithms names the algorithms of the signature, for people.
func (s *Signature) Algorithms() string {
	family := map[family]string{rsaPKCS1: "RSA", rsaPSS: "RSA-PSS", ecdsaRS: "ECDSA", mac: "HMAC"}[s.method.family]
	form := "exclusive"
	if s.IsInclusive() {
		form = "inclusive"
	}
	return fmt.Sprintf("%s with %s, a digest by %s, and %s canonicalization", family, s.method.hash, s.digestHash, form)
}
