// Package keyfile reads keys and certificates as people save them: PEM, DER, bare
// base64 or PKCS#7, one after another in any mix, in UTF-8 or UTF-16, indented or
// with text around.
package keyfile

import (
	"crypto"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"
)

// Contents are the certificates and public keys of a file.
type Contents struct {
	Certificates []Certificate
	// LeftOut tells of each part that is not among them.
	LeftOut []error
}

// Read returns what a file holds; of PKCS#7, only the leaves. Read fails if the file
// has no certificate, or has a part that cannot be read. An appended part that
// cannot be read is only left out.
func Read(file []byte) (Contents, error) { return read(file, false) }

// ReadChains is Read for TLS, which wants the authorities of PKCS#7 too. The
// authorities come after the leaves.
func ReadChains(file []byte) (Contents, error) { return read(file, true) }

func read(file []byte, authorities bool) (Contents, error) {
	all, err := split(file)
	if err != nil {
		return Contents{}, err
	}
	c := Contents{LeftOut: all.unread}
	for _, p := range all.found {
		if belongsToPrivateKey(p) {
			continue
		}
		err := c.add(p, authorities)
		if err == nil {
			continue
		}
		if !p.appended {
			return Contents{}, err
		}
		c.LeftOut = append(c.LeftOut, fmt.Errorf("an appended part is left out: %w", err))
	}
	if c.Certificates != nil {
		return c, nil
	}
	if err := errors.Join(c.LeftOut...); err != nil {
		return Contents{}, err
	}
	return Contents{}, errors.New("it holds a private key, but no certificate or public key")
}

func belongsToPrivateKey(p part) bool {
	return p.private() || p.label == "EC PARAMETERS" || parsePrivate(p.der) != nil
}

func (c *Contents) add(p part, authorities bool) error {
	chain, isPKCS7 := pkcs7Certificates(p.der)
	switch {
	case isPKCS12(p.der):
		return errPKCS12
	case isEncryptedKey(p.der):
		return errPassphrase
	case isPKCS7 && chain != nil:
		return c.addChain(chain, p.appended, authorities)
	case isPKCS7 || p.label == "PKCS7":
		return errPKCS7
	case p.label == "CERTIFICATE REQUEST" || p.label == "NEW CERTIFICATE REQUEST":
		return errors.New("it holds a request for a certificate, not the certificate")
	}
	certificate, err := parseBareKey(p.der)
	if err != nil {
		certificate, err = ParseCertificate(p.der)
	}
	if err != nil {
		return err
	}
	certificate.Appended = p.appended
	c.Certificates = append(c.Certificates, certificate)
	return nil
}

func (c *Contents) addChain(chain [][]byte, appended, authorities bool) error {
	var all []Certificate
	for _, der := range chain {
		certificate, err := ParseCertificate(der)
		if err != nil {
			return fmt.Errorf("in its PKCS#7: %w", err)
		}
		certificate.Appended = appended
		all = append(all, certificate)
	}
	leaves, unlinked := Leaves(all, false)
	if authorities {
		c.Certificates = append(c.Certificates, leaves...)
		for _, certificate := range all {
			if !slices.ContainsFunc(leaves, certificate.same) {
				c.Certificates = append(c.Certificates, certificate)
			}
		}
		return nil
	}
	for _, leaf := range leaves {
		// The bundle that an authority publishes ends in an intermediate, which then
		// looks like a leaf. That intermediate must not be trusted to sign assertions.
		isIntermediate := leaf.signsCertificates && !leaf.selfIssued()
		if isIntermediate {
			unlinked = append(unlinked, leaf)
		} else {
			c.Certificates = append(c.Certificates, leaf)
		}
	}
	for _, authority := range unlinked {
		why := errors.New("it is an authority's, in PKCS#7; if it signs assertions, give it as PEM")
		c.LeftOut = append(c.LeftOut, LeftOut(authority.DER, why))
	}
	return nil
}

func parseBareKey(der []byte) (Certificate, error) {
	key, err := parsePublicKey(der)
	if err != nil {
		key, err = x509.ParsePKCS1PublicKey(der)
	}
	return Certificate{Key: key, DER: der}, err
}

// isEncryptedKey recognises an EncryptedPrivateKeyInfo (RFC 5958 §3).
func isEncryptedKey(der []byte) bool {
	var info struct {
		Algorithm pkix.AlgorithmIdentifier
		Data      []byte
	}
	_, err := asn1.Unmarshal(der, &info)
	return err == nil
}

// Certificates returns the certificates and public keys of a file, for a caller
// with nobody to tell of what is left out.
func Certificates(file []byte) ([]Certificate, error) {
	contents, err := Read(file)
	return contents.Certificates, err
}

// PrivateKey returns the one private key in a file, and tells of any part that is left out.
func PrivateKey(file []byte) (found crypto.Signer, leftOut []error, err error) {
	all, err := split(file)
	if err != nil {
		return nil, nil, err
	}
	leftOut = all.unread
	for _, p := range appendedLast(all.found) {
		if found == nil && isPKCS12(p.der) {
			return nil, nil, errPKCS12
		}
		if found == nil && isEncryptedKey(p.der) {
			return nil, nil, errPassphrase
		}
		key := parsePrivate(p.der)
		if key == nil {
			if p.private() && !p.appended {
				return nil, nil, fmt.Errorf("its %s block cannot be read; use PKCS#8, PKCS#1 or SEC 1", p.label)
			}
			continue
		}
		switch {
		case found == nil:
			found = key
		case p.appended:
			leftOut = append(leftOut, errors.New("a second private key is left out; give each a file"))
		default:
			return nil, nil, errors.New("it holds more than one private key; give each a file")
		}
	}
	if found == nil {
		return nil, nil, errors.New("it holds no private key; is this the certificate?")
	}
	return found, leftOut, nil
}

// appendedLast orders parts so that a key in PEM counts before an appended key.
func appendedLast(all []part) []part {
	var first, last []part
	for _, p := range all {
		if p.appended {
			last = append(last, p)
		} else {
			first = append(first, p)
		}
	}
	return append(first, last...)
}

func parsePrivate(der []byte) crypto.Signer {
	if key, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		signer, _ := key.(crypto.Signer)
		return signer
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return key
	}
	return nil
}
