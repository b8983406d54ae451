package keyfile

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"time"
)

// Certificate is a container for a public key. Nothing in it is verified.
type Certificate struct {
	Key      crypto.PublicKey
	DER      []byte    // of the certificate, or of the key if it came bare
	NotAfter time.Time // zero for a bare key

	issuer, subject []byte
}

// ParseCertificate reads as far as the key. x509.ParseCertificate refuses what
// IdPs really use and what has no bearing on a pinned key, such as a negative
// serial number.
func ParseCertificate(der []byte) (Certificate, error) {
	var certificate struct {
		Signed struct {
			Version                   int `asn1:"optional,explicit,tag:0"`
			Serial, Algorithm, Issuer asn1.RawValue
			Validity                  struct{ NotBefore, NotAfter time.Time }
			Subject, PublicKey        asn1.RawValue
		}
	}
	rest, err := asn1.Unmarshal(der, &certificate)
	if err != nil {
		return Certificate{}, errors.New("it holds something that is neither an X.509 certificate nor a public key")
	}
	signed := certificate.Signed
	key, err := x509.ParsePKIXPublicKey(signed.PublicKey.FullBytes)
	if err != nil {
		return Certificate{}, fmt.Errorf("the certificate's key: %w", err)
	}
	return Certificate{
		Key: key, DER: der[:len(der)-len(rest)], NotAfter: signed.Validity.NotAfter.UTC(),
		issuer: signed.Issuer.FullBytes, subject: signed.Subject.FullBytes,
	}, nil
}

// Holds reports whether key is the certificate's.
func (c Certificate) Holds(key crypto.PublicKey) bool {
	own, ok := c.Key.(interface{ Equal(crypto.PublicKey) bool })
	return ok && own.Equal(key)
}

// CertificateOf returns the DER of the first certificate that holds key, or
// nil. A bare public key is no certificate.
func CertificateOf(key crypto.PublicKey, among []Certificate) []byte {
	for _, certificate := range among {
		if certificate.Holds(key) && !certificate.NotAfter.IsZero() {
			return certificate.DER
		}
	}
	return nil
}

// Issued reports whether c is named as the authority behind other.
func (c Certificate) Issued(other Certificate) bool {
	return bytes.Equal(c.subject, other.issuer) && !bytes.Equal(other.subject, other.issuer)
}
