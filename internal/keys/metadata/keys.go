package metadata

import (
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
var ErrAuthority = errors.New("it is an authority's, and stands beside other certificates; " +
	"if it signs assertions, it needs a KeyDescriptor of its own")

// signingKeys returns the usable signing keys of a role, and why others are left out.
func signingKeys(role *etree.Element) (keys []validate.Key, leftOut []error) {
	var forEncryption error
	for _, descriptor := range xmltree.Named(role, namespace, "KeyDescriptor") {
		use, stated := xmltree.Lookup(descriptor, "use")
		if stated && use != "signing" {
			why := fmt.Errorf("a KeyDescriptor is left out: its use is %.40q, not signing", use)
			if use == "encryption" {
				forEncryption = why
			} else {
				leftOut = append(leftOut, why)
			}
			continue
		}
		info, _ := xmltree.Optional(descriptor, xmlsig.Namespace, "KeyInfo")
		certificates, faults := certificatesIn(info)
		leftOut = append(leftOut, faults...)
		if certificates == nil && faults == nil {
			leftOut = append(leftOut,
				errors.New("a KeyDescriptor is left out: it has neither an X509Certificate nor an RSAKeyValue"))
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
	// A key for encryption is usual, and worth a note only if the role has no signing key.
	if keys == nil && forEncryption != nil {
		leftOut = append(leftOut, forEncryption)
	}
	// The notes stay in memory with the entity, so a member must not choose their number.
	leftOut = leftOut[:min(len(leftOut), maxKeys)]
	return keys, slices.Clone(leftOut)
}

func keyOf(certificate keyfile.Certificate) (validate.Key, error) {
	key, err := validate.NewKey(certificate.Key)
	if err != nil {
		return validate.Key{}, err
	}
	key.SHA256 = sha256.Sum256(certificate.DER)
	key.NotAfter = certificate.NotAfter
	return key, nil
}

// addKeys appends the keys that are new, up to maxKeys.
func addKeys(keys []validate.Key, more ...validate.Key) []validate.Key {
	for _, key := range more {
		if len(keys) >= maxKeys {
			break
		}
		known := slices.ContainsFunc(keys, func(k validate.Key) bool { return k.SHA256 == key.SHA256 })
		if !known {
			keys = append(keys, key)
		}
	}
	return keys
}

// certificatesIn returns the owner's certificates in a KeyInfo. The authorities of
// a chain are left out, or they could sign assertions in the owner's name.
func certificatesIn(info *etree.Element) (own []keyfile.Certificate, leftOut []error) {
	var all []keyfile.Certificate
	incomplete := false
	for _, data := range xmltree.Named(info, xmlsig.Namespace, "X509Data") {
		for _, el := range xmltree.Named(data, xmlsig.Namespace, "X509Certificate") {
			contents, mayLackLeaf := readCertificates(el)
			all = append(all, contents.Certificates...)
			leftOut = append(leftOut, contents.LeftOut...)
			if mayLackLeaf {
				incomplete = true
			}
		}
	}
	if len(all) > maxKeys {
		all = all[:maxKeys]
		incomplete = true
		leftOut = append(leftOut,
			fmt.Errorf("a KeyInfo has more than %d certificates, and the others are left out", maxKeys))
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
// a whole chain. mayLackLeaf says that the leaf may be in a part that could not be read.
func readCertificates(el *etree.Element) (contents keyfile.Contents, mayLackLeaf bool) {
	der, _ := xmltree.Base64(el)
	first, err := keyfile.ParseCertificate(der)
	firstIsReadable := err == nil
	if firstIsReadable && len(first.DER) == len(der) {
		return keyfile.Contents{Certificates: []keyfile.Certificate{first}}, false
	}
	contents, err = readPasted(xmltree.Text(el))
	if err != nil {
		why := fmt.Errorf("an X509Certificate is left out: %w", err)
		return keyfile.Contents{LeftOut: []error{why}}, true
	}
	return contents, !firstIsReadable && contents.LeftOut != nil
}

func readPasted(text string) (keyfile.Contents, error) {
	if text == "" {
		return keyfile.Contents{}, nil
	}
	if len(text) > maxPasted {
		return keyfile.Contents{}, fmt.Errorf("it is longer than %d bytes", maxPasted)
	}
	return keyfile.Read([]byte(text))
}

// bareKey returns the RSAKeyValue of a KeyInfo, or nil if there is none that can be read.
func bareKey(info *etree.Element) []keyfile.Certificate {
	value, _ := xmltree.Optional(info, xmlsig.Namespace, "KeyValue")
	value, _ = xmltree.Optional(value, xmlsig.Namespace, "RSAKeyValue")
	if value == nil {
		return nil
	}
	number := func(name string) (*big.Int, error) {
		el, _ := xmltree.Optional(value, xmlsig.Namespace, name)
		digits, err := xmltree.Base64(el)
		return new(big.Int).SetBytes(digits), err
	}
	modulus, err := number("Modulus")
	if err != nil {
		return nil
	}
	exponent, err := number("Exponent")
	if err != nil || exponent.Cmp(big.NewInt(math.MaxInt32)) > 0 {
		return nil
	}
	key := &rsa.PublicKey{N: modulus, E: int(exponent.Int64())}
	der, _ := x509.MarshalPKIXPublicKey(key)
	return []keyfile.Certificate{{Key: key, DER: der}}
}
