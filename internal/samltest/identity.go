// Package samltest makes keys, assertions and metadata for tests. It shares no
// code with the verifier.
package samltest

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"
)

// Identity is a key and its self-signed certificate.
type Identity struct {
	Key crypto.Signer
	DER []byte
}

// RSA keys are slow to make, so tests share these.
var (
	IdP      = sync.OnceValue(func() *Identity { return RSA(2048) }) //nolint:revive // As SAML spells it.
	Stranger = sync.OnceValue(func() *Identity { return RSA(2048) })
	Server   = sync.OnceValue(func() *Identity { return RSA(2048) })
)

// Must returns value, for calls that fail only if the test itself is wrong.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// RSA returns a new identity.
func RSA(bits int) *Identity {
	return Certify(Must(rsa.GenerateKey(rand.Reader, bits)), time.Date(2049, 1, 1, 0, 0, 0, 0, time.UTC))
}

// EC returns a new identity.
func EC(curve elliptic.Curve) *Identity {
	return Certify(Must(ecdsa.GenerateKey(curve, rand.Reader)), time.Date(2049, 1, 1, 0, 0, 0, 0, time.UTC))
}

// Certify wraps a key in a certificate that can also serve TLS on loopback.
func Certify(key crypto.Signer, notAfter time.Time) *Identity {
	template := &x509.Certificate{
		SerialNumber: big.NewInt(0x4a5b6c7d), Subject: pkix.Name{CommonName: "test " + rand.Text()},
		NotBefore: time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC), NotAfter: notAfter,
		DNSNames: []string{"localhost"}, IsCA: true, BasicConstraintsValid: true,
	}
	return &Identity{key, Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))}
}

// PEM is the certificate.
func (i *Identity) PEM() string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: i.DER}))
}

// KeyPEM is the private key.
func (i *Identity) KeyPEM() string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: Must(x509.MarshalPKCS8PrivateKey(i.Key))}))
}

// Fingerprint is the certificate's SHA-256 in hexadecimal.
func (i *Identity) Fingerprint() string { return fmt.Sprintf("%x", sha256.Sum256(i.DER)) }

// KeyInfo holds the certificate. The prefix ds must be bound.
func (i *Identity) KeyInfo() string {
	return "<ds:KeyInfo><ds:X509Data><ds:X509Certificate>" + b64(i.DER) + "</ds:X509Certificate></ds:X509Data></ds:KeyInfo>"
}

func b64(data []byte) string { return base64.StdEncoding.EncodeToString(data) }

// Encode is base64url, as RFC 7522 has it.
func Encode(xml string) string { return base64.RawURLEncoding.EncodeToString([]byte(xml)) }

// File writes content to a new temporary file.
func File(t testing.TB, content string) string {
	return Write(t, filepath.Join(t.TempDir(), "file"), content)
}

// Write replaces the file at path in one step, and returns path.
func Write(t testing.TB, path, content string) string {
	t.Helper()
	if err := os.WriteFile(path+".new", []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Rename(path+".new", path); err != nil {
		t.Fatal(err)
	}
	return path
}

// Read returns the content of a file.
func Read(t testing.TB, path string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Clean(path))
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}
