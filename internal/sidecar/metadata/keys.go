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

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/keyfile"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// maxKeys bounds the signature checks for one assertion. Entra ID publishes
// fewer than ten.
const maxKeys = 32

// ErrAuthority is why a certificate that might be a signer's is left out.
var ErrAuthority = errors.New("it is an authority's, and stands beside other certificates; if it signs assertions, it needs a KeyDescriptor of its own")

// signingKeys returns the usable signing keys of a role, and why others are left out.
func signingKeys(role *etree.Element) (keys []validate.Key, leftOut []error) {
	for _, descriptor := range xmltree.Named(role, namespace, "KeyDescriptor") {
		if use, stated := xmltree.Lookup(descriptor, "use"); stated && use != "signing" {
			continue
		}
		info, _ := xmltree.Optional(descriptor, xmlsig.Namespace, "KeyInfo")
		certificates, faults := certificatesIn(info)
		leftOut = append(leftOut, faults...)
		for _, certificate := range certificates {
			key, err := validate.NewKey(certificate.Key)
			if err != nil {
				leftOut = append(leftOut, leftOutError(certificate.DER, err))
				continue
			}
			key.SHA256, key.NotAfter = sha256.Sum256(certificate.DER), certificate.NotAfter
			keys = addKeys(keys, key)
		}
	}
	return keys, slices.Clone(leftOut[:min(len(leftOut), maxKeys)])
}

func leftOutError(der []byte, why error) error {
	return fmt.Errorf("the certificate with SHA-256 %x is left out: %w", sha256.Sum256(der), why)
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
	for _, data := range xmltree.Named(info, xmlsig.Namespace, "X509Data") {
		for _, el := range xmltree.Named(data, xmlsig.Namespace, "X509Certificate") {
			der, _ := xmltree.Base64(el)
			switch certificate, err := keyfile.ParseCertificate(der); {
			case xmltree.Text(el) == "":
			case err != nil:
				leftOut = append(leftOut, leftOutError(der, err))
			case len(all) == maxKeys:
				leftOut = append(leftOut, leftOutError(der, fmt.Errorf("there are more than %d", maxKeys)))
			default:
				all = append(all, certificate)
			}
		}
	}
	if all == nil {
		return bareKey(info), leftOut
	}
	own, unlinked := keyfile.Leaves(all, leftOut != nil)
	for _, authority := range unlinked {
		leftOut = append(leftOut, leftOutError(authority.DER, ErrAuthority))
	}
	return own, leftOut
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
