package metadata

import (
	"cmp"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/keyfile"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// maxKeys bounds the signature checks for one assertion. Entra ID publishes
// fewer than ten.
const maxKeys = 32

// maxPasted has room for a chain of ten certificates.
const maxPasted = 32 << 10

// ErrAuthority is why a certificate that might be a signer's is left out.
var ErrAuthority = errors.New("it is an authority's, and stands beside other certificates; if it signs assertions, it needs a KeyDescriptor of its own")

// signingKeys returns the usable signing keys of a role, and why others are left out.
func signingKeys(role *etree.Element) (keys []validate.Key, leftOut []error) {
	var otherUse error
	for _, descriptor := range xmltree.Named(role, namespace, "KeyDescriptor") {
		if use, stated := xmltree.Lookup(descriptor, "use"); stated && use != "signing" {
			why := fmt.Errorf("a KeyDescriptor is left out: its use is %.40q, not signing", use)
			if use == "encryption" { // which is usual, and matters only if there is no other
				otherUse = why
			} else {
				leftOut = append(leftOut, why)
			}
			continue
		}
		info, _ := xmltree.Optional(descriptor, xmlsig.Namespace, "KeyInfo")
		certificates, faults := certificatesIn(info)
		if leftOut = append(leftOut, faults...); certificates == nil && faults == nil {
			leftOut = append(leftOut, errors.New("a KeyDescriptor is left out: it has neither an X509Certificate nor an RSAKeyValue"))
		}
		for _, certificate := range certificates {
			key, err := keyOf(certificate)
			if err == nil && len(keys) == maxKeys {
				err = fmt.Errorf("the role has more than %d keys", maxKeys)
			}
			if err != nil {
				leftOut = append(leftOut, keyfile.LeftOut(certificate.DER, err))
				continue
			}
			keys = addKeys(keys, key)
		}
	}
	if keys == nil && otherUse != nil {
		leftOut = append(leftOut, otherUse)
	}
	return keys, slices.Clone(leftOut[:min(len(leftOut), maxKeys)])
}

func keyOf(certificate keyfile.Certificate) (validate.Key, error) {
	key, err := validate.NewKey(certificate.Key)
	key.SHA256, key.NotAfter = sha256.Sum256(certificate.DER), certificate.NotAfter
	return key, err
}

// addKeys appends those that are new, up to maxKeys.
func addKeys(keys []validate.Key, more ...validate.Key) []validate.Key {
	for _, key := range more {
		if len(keys) < maxKeys && !slices.ContainsFunc(keys, func(k validate.Key) bool { return k.SHA256 == key.SHA256 }) {
			keys = append(keys, key)
		}
	}
	return keys
}

func certificatesIn(info *etree.Element) (own []keyfile.Certificate, leftOut []error) {
	var all []keyfile.Certificate
	incomplete := false
	for _, data := range xmltree.Named(info, xmlsig.Namespace, "X509Data") {
		for _, el := range xmltree.Named(data, xmlsig.Namespace, "X509Certificate") {
			contents, lacksFirst := readCertificates(el)
			all, leftOut, incomplete = append(all, contents.Certificates...), append(leftOut, contents.LeftOut...), incomplete || lacksFirst
		}
	}
	if len(all) > maxKeys {
		all, incomplete = all[:maxKeys], true
		leftOut = append(leftOut, fmt.Errorf("a KeyInfo has more than %d certificates, and the others are left out", maxKeys))
	}
	if all == nil {
		return bareKey(info), leftOut
	}
	own, unlinked := keyfile.Leaves(all, incomplete)
	for _, authority := range unlinked {
		leftOut = append(leftOut, keyfile.LeftOut(authority.DER, ErrAuthority))
	}
	return own, leftOut
}

// readCertificates reads an X509Certificate, into which people also paste PEM or
// a whole chain. incomplete says that its leaf may be what could not be read.
func readCertificates(el *etree.Element) (contents keyfile.Contents, incomplete bool) {
	der, _ := xmltree.Base64(el)
	first, unreadable := keyfile.ParseCertificate(der)
	if unreadable == nil && len(first.DER) == len(der) {
		return keyfile.Contents{Certificates: []keyfile.Certificate{first}}, false
	}
	text, err := xmltree.Text(el), error(nil)
	if len(text) > maxPasted {
		err = fmt.Errorf("it is longer than %d bytes", maxPasted)
	} else if text != "" {
		contents, err = keyfile.Read([]byte(text))
	}
	if err != nil {
		contents.LeftOut = []error{fmt.Errorf("an X509Certificate is left out: %w", err)}
	}
	return contents, err != nil || unreadable != nil && contents.LeftOut != nil
}

func bareKey(info *etree.Element) []keyfile.Certificate {
	value, _ := xmltree.Optional(info, xmlsig.Namespace, "KeyValue")
	value, _ = xmltree.Optional(value, xmlsig.Namespace, "RSAKeyValue")
	number := func(name string) (*big.Int, error) {
		el, _ := xmltree.Optional(value, xmlsig.Namespace, name)
		digits, err := xmltree.Base64(el)
		return new(big.Int).SetBytes(digits), err
	}
	modulus, err1 := number("Modulus")
	exponent, err2 := number("Exponent")
	if value == nil || cmp.Or(err1, err2) != nil || exponent.Cmp(big.NewInt(math.MaxInt32)) > 0 {
		return nil
	}
	key := &rsa.PublicKey{N: modulus, E: int(exponent.Int64())}
	der, _ := x509.MarshalPKIXPublicKey(key)
	return []keyfile.Certificate{{Key: key, DER: der}}
}
