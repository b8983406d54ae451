package metadata

import (
	"crypto/sha256"
	"errors"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/keyfile"
)

// TestKeyName is in the subject of the certificate that `init --test-key` makes.
const TestKeyName = "caddy-saml-bearer test key"

// FromCertificates reads a file of certificates as the keys of an entity.
func FromCertificates(file []byte) (Entity, error) {
	contents, err := keyfile.Read(file)
	if err != nil {
		return Entity{}, err
	}
	e := Entity{Notes: contents.LeftOut, Appended: map[[sha256.Size]byte]bool{}}
	for _, certificate := range contents.Certificates {
		key, err := keyOf(certificate)
		switch {
		case err == nil:
			e.Keys = append(e.Keys, key)
			e.Appended[key.SHA256] = certificate.Appended
		case certificate.Appended:
			e.Notes = append(e.Notes, keyfile.LeftOut(certificate.DER, err))
		default:
			return Entity{}, err
		}
		if certificate.IsNamed(TestKeyName) {
			e.Notes = append(e.Notes, errors.New("a test key is trusted, and whoever has its file can get tokens; "+
				"remove it before real use"))
		}
	}
	if keyfile.IsChain(contents.Certificates) {
		e.Notes = append(e.Notes, errors.New("the file holds a chain, "+
			"so its authorities are trusted to sign assertions too; keep only the IdP's own certificate"))
	}
	return e, nil
}
