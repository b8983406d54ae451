package site

import (
	"crypto"
	"crypto/rsa"
	"errors"
	"slices"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/keyfile"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/metadata"
)

// addDecryption reads the decryption keys, and writes the metadata that offers them.
func (s *Site) addDecryption() error {
	var certificates [][]byte
	for _, written := range s.options.DecryptionKeys {
		signer, file, location, err := s.values.privateKey("decryption_key", written)
		if err != nil {
			return err
		}
		key, certificate, err := decryptionKey(signer, file)
		if err != nil {
			return aboutFile("decryption_key", location, err)
		}
		s.Config.Validator.DecryptionKeys = append(s.Config.Validator.DecryptionKeys, key)
		certificates = append(certificates, certificate)
	}
	entityID := slices.Concat(s.options.Audiences, s.options.TokenEndpoints)[0]
	var err error
	s.Config.Metadata, err = metadata.ServiceProvider(entityID, s.options.TokenEndpoints, certificates)
	return err
}

// decryptionKey returns the key, and its certificate from the same file or else a made one.
func decryptionKey(signer crypto.Signer, file []byte) (*rsa.PrivateKey, []byte, error) {
	key, ok := signer.(*rsa.PrivateKey)
	if !ok || key.N.BitLen() < 2048 {
		return nil, nil, errors.New("it must be an RSA key of 2048 bits or more; make one with `openssl genrsa -out FILE 3072`")
	}
	beside, _ := keyfile.Certificates(file) // there need be none
	if certificate := keyfile.CertificateOf(key.Public(), beside); certificate != nil {
		return key, certificate, nil
	}
	certificate, err := metadata.Container(key)
	return key, certificate, err
}
