package cli

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/metadata"
)

// testIssuer is the entity ID for a test key, unless another is given.
const testIssuer = "https://idp.example.com"

// writeTestKey makes a file with a new key and its certificate. It replaces none.
func writeTestKey(path string, now time.Time) error {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return err
	}
	template := &x509.Certificate{Subject: pkix.Name{CommonName: metadata.TestKeyName}, NotBefore: now, NotAfter: now.AddDate(1, 0, 0)}
	certificate, err1 := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, err2 := x509.MarshalPKCS8PrivateKey(key)
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	file, err := os.OpenFile(filepath.Clean(path), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists; name a new file, or trust that one with --certificate and --entity-id", path)
	}
	if err != nil {
		return err
	}
	return errors.Join(pem.Encode(file, &pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.Encode(file, &pem.Block{Type: "PRIVATE KEY", Bytes: private}), file.Close())
}
