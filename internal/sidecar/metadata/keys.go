package metadata

import (
	"cmp"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"math"
	"math/big"
	"slices"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/keyfile"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// maxKeys bounds the signature checks for one assertion. Entra ID publishes
// fewer than ten.
const maxKeys = 32

// signingKeys returns the usable signing keys of a role. One that cannot be read
// or is too weak is left out.
func signingKeys(role *etree.Element) []validate.Key {
	var keys []validate.Key
	for _, descriptor := range xmltree.Named(role, namespace, "KeyDescriptor") {
		if use, stated := xmltree.Lookup(descriptor, "use"); stated && use != "signing" {
			continue
		}
		info, _ := xmltree.Optional(descriptor, xmlsig.Namespace, "KeyInfo")
		for _, certificate := range certificatesIn(info) {
			if key, err := validate.NewKey(certificate.Key); err == nil {
				key.SHA256, key.NotAfter = sha256.Sum256(certificate.DER), certificate.NotAfter
				keys = addKeys(keys, key)
			}
		}
	}
	return keys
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

func certificatesIn(info *etree.Element) []keyfile.Certificate {
	var all []keyfile.Certificate
	incomplete := false
	for _, data := range xmltree.Named(info, xmlsig.Namespace, "X509Data") {
		for _, el := range xmltree.Named(data, xmlsig.Namespace, "X509Certificate") {
			der, _ := xmltree.Base64(el)
			if certificate, err := keyfile.ParseCertificate(der); err == nil && len(all) < maxKeys {
				all = append(all, certificate)
			} else if xmltree.Text(el) != "" {
				incomplete = true
			}
		}
	}
	if all == nil {
		return bareKey(info)
	}
	return keyfile.Leaves(all, incomplete)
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
