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

// Secret is the key of a MAC. It is a type of its own, so that no public key
// can ever be taken for one.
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
// fallback if it has none.
func Digest(el *etree.Element, fallback crypto.Hash) (crypto.Hash, error) {
	named, err := xmltree.Optional(el, Namespace, "DigestMethod")
	if named == nil {
		return fallback, err
	}
	hash, ok := digests[xmltree.Attr(named, "Algorithm")]
	if !ok {
		return 0, unsupported(named)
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
		return m, unsupported(el)
	}
	// A short MAC can be guessed (CVE-2009-0217).
	for _, length := range xmltree.Named(el, Namespace, "HMACOutputLength") {
		if xmltree.Text(length) != strconv.Itoa(8*m.hash.Size()) {
			return m, fmt.Errorf("%w: HMACOutputLength truncates the MAC", ErrAlgorithm)
		}
	}
	return m, nil
}

// readPSS reads the form with parameters (RFC 6931 §2.3.9).
func readPSS(el *etree.Element) (method, error) {
	params, err1 := xmltree.Optional(el, more2007, "RSAPSSParams")
	mask, err2 := xmltree.Optional(params, more2007, "MaskGenerationFunction")
	salt, err3 := xmltree.Optional(params, more2007, "SaltLength")
	hash, err4 := Digest(params, crypto.SHA256)
	maskHash, err5 := Digest(mask, hash)
	if err := errors.Join(err1, err2, err3, err4, err5); err != nil {
		return method{}, err
	}
	if maskHash != hash {
		return method{}, fmt.Errorf("%w: RSA-PSS with a mask hash other than its own", ErrAlgorithm)
	}
	m := method{family: rsaPSS, hash: hash, salt: hash.Size()}
	if salt != nil {
		length, err := strconv.ParseUint(xmltree.Text(salt), 10, 10)
		if err != nil {
			return m, errors.New("SaltLength is not a length")
		}
		m.salt = int(length)
	}
	return m, nil
}

// verify reports whether signature is key's over signed, whose hash is digest. A
// key of another family than the method's never verifies.
func (m method) verify(key any, signed, digest, signature []byte) bool {
	if secret, ok := key.(Secret); ok {
		keyed := hmac.New(m.hash.New, secret)
		keyed.Write(signed)
		return m.family == mac && len(secret) > 0 && hmac.Equal(keyed.Sum(nil), signature)
	}
	switch key := key.(type) {
	case *rsa.PublicKey:
		if m.family == rsaPSS {
			return rsa.VerifyPSS(key, m.hash, digest, signature, &rsa.PSSOptions{SaltLength: m.salt}) == nil
		}
		return m.family == rsaPKCS1 && rsa.VerifyPKCS1v15(key, m.hash, digest, signature) == nil
	case *ecdsa.PublicKey:
		// The halves may be short: Java 8 drops the zero bytes that both begin with.
		half := len(signature) / 2
		return m.family == ecdsaRS && len(signature) == 2*half && half <= (key.Params().BitSize+7)/8 &&
			ecdsa.Verify(key, digest, new(big.Int).SetBytes(signature[:half]), new(big.Int).SetBytes(signature[half:]))
	}
	return false
}

// Algorithms names those of the signature, for people.
func (s *Signature) Algorithms() string {
	family := map[family]string{rsaPKCS1: "RSA", rsaPSS: "RSA-PSS", ecdsaRS: "ECDSA", mac: "HMAC"}[s.method.family]
	form := "exclusive"
	if s.IsInclusive() {
		form = "inclusive"
	}
	return fmt.Sprintf("%s with %s, a digest by %s, and %s canonicalization", family, s.method.hash, s.digestHash, form)
}
