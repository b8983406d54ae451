package keyfile

import (
	"bytes"
	"crypto"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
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
	// Appended is whether the certificate stands without armour beside other parts of
	// its file. A fault in such a certificate must not keep Caddy from starting.
	Appended bool

	issuer, subject   []byte
	authority         bool // whether anything in the certificate says that its key may sign certificates
	signsCertificates bool // whether its key usage says so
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
			IssuerID                  asn1.RawValue `asn1:"optional,tag:1"`
			SubjectID                 asn1.RawValue `asn1:"optional,tag:2"`
			Extensions                asn1.RawValue `asn1:"optional,tag:3"`
		}
	}
	rest, err := asn1.Unmarshal(der, &certificate)
	if err != nil {
		return Certificate{}, errors.New("it holds something that is neither an X.509 certificate nor a public key")
	}
	signed := certificate.Signed
	key, err := parsePublicKey(signed.PublicKey.FullBytes)
	if err != nil {
		return Certificate{}, fmt.Errorf("the certificate's key: %w", err)
	}
	isCA, signsCertificates := readExtensions(signed.Extensions.Bytes)
	// Old roots lack basicConstraints, and roots of version 1 have no extensions at all.
	isVersion1 := signed.Version == 0
	selfIssued := bytes.Equal(signed.Issuer.FullBytes, signed.Subject.FullBytes)
	isOldRoot := selfIssued && (signsCertificates || isVersion1)
	return Certificate{
		Key:               key,
		DER:               der[:len(der)-len(rest)],
		NotAfter:          signed.Validity.NotAfter.UTC(),
		issuer:            signed.Issuer.FullBytes,
		subject:           signed.Subject.FullBytes,
		authority:         isCA || isOldRoot,
		signsCertificates: signsCertificates,
	}, nil
}

// readExtensions reads basicConstraints and keyUsage (RFC 5280 §4.2.1.9, §4.2.1.3).
func readExtensions(der []byte) (isCA, signsCertificates bool) {
	const keyCertSign = 5
	var extensions []pkix.Extension
	var usage asn1.BitString
	var constraints struct {
		CA bool `asn1:"optional"`
	}
	_, _ = asn1.Unmarshal(der, &extensions) // there may be none
	for _, extension := range extensions {
		switch extension.Id.String() {
		case "2.5.29.19":
			_, _ = asn1.Unmarshal(extension.Value, &constraints)
		case "2.5.29.15":
			_, _ = asn1.Unmarshal(extension.Value, &usage)
		}
	}
	return constraints.CA, usage.At(keyCertSign) == 1
}

// parsePublicKey reads a SubjectPublicKeyInfo. x509 does not know an RSA key that
// is marked as RSASSA-PSS (RFC 4055 §1.2), which is an RSA key like any other.
func parsePublicKey(der []byte) (crypto.PublicKey, error) {
	var info struct {
		Algorithm pkix.AlgorithmIdentifier
		Key       asn1.BitString
	}
	rsassaPSS := asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 1, 10}
	_, err := asn1.Unmarshal(der, &info)
	if err == nil && info.Algorithm.Algorithm.Equal(rsassaPSS) {
		return x509.ParsePKCS1PublicKey(info.Key.RightAlign())
	}
	return x509.ParsePKIXPublicKey(der)
}

func (c Certificate) same(other Certificate) bool { return bytes.Equal(c.DER, other.DER) }

// IsNamed reports whether a text occurs in the certificate's subject.
func (c Certificate) IsNamed(text string) bool { return bytes.Contains(c.subject, []byte(text)) }

// LeftOut says why a certificate is not used.
func LeftOut(der []byte, why error) error {
	return fmt.Errorf("the certificate with SHA-256 %x is left out: %w", sha256.Sum256(der), why)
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
