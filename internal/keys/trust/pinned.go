package trust

import (
	"crypto/x509"
	"errors"
	"fmt"

	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/keyfile"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/metadata"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// readFiles reads the certificates that vouch for metadata, and for its server.
func (spec Spec) readFiles(log *zap.Logger) (metadata.Signers, *x509.CertPool, error) {
	signers := metadata.Signers{AcceptSHA1: spec.AcceptSHA1}
	err := eachCertificate(log, "signed_by", spec.SignedBy, keyfile.Read, func(certificate keyfile.Certificate) error {
		key, err := validate.NewKey(certificate.Key)
		if err == nil {
			err = CheckStrength(key, spec.AcceptRSA1024)
		}
		if err == nil {
			signers.Keys = append(signers.Keys, certificate.Key)
		}
		return err
	})
	// With no key, no signature would be asked for.
	if err == nil && len(spec.SignedBy) > 0 && signers.Keys == nil {
		err = errors.New("signed_by has no usable key")
	}
	if err != nil {
		return signers, nil, err
	}
	roots, err := Roots(log, spec.CA)
	return signers, roots, err
}

// CheckStrength refuses at load a key that no signature could be accepted from.
func CheckStrength(key validate.Key, acceptRSA1024 bool) error {
	if key.Weak() && !acceptRSA1024 {
		return errors.New("its RSA key has fewer than 2048 bits; have it replaced, or write `accept rsa_1024` in an `issuer` block")
	}
	return nil
}

// Roots reads the authorities that replace the system's. It is nil for no files.
func Roots(log *zap.Logger, files []Location) (*x509.CertPool, error) {
	if len(files) == 0 {
		return nil, nil
	}
	roots := x509.NewCertPool()
	return roots, eachCertificate(log, "ca", files, keyfile.ReadChains, func(certificate keyfile.Certificate) error {
		parsed, err := x509.ParseCertificate(certificate.DER)
		if err == nil {
			roots.AddCert(parsed)
		}
		return err
	})
}

// eachCertificate logs what is left out, which an appended one is if use refuses it.
func eachCertificate(log *zap.Logger, option string, files []Location, read func([]byte) (keyfile.Contents, error), use func(keyfile.Certificate) error) error {
	for _, file := range files {
		var contents keyfile.Contents
		data, err := file.Read()
		if err == nil {
			contents, err = read(data)
		}
		for _, certificate := range contents.Certificates {
			if refusal := use(certificate); refusal != nil && certificate.Appended {
				contents.LeftOut = append(contents.LeftOut, keyfile.LeftOut(certificate.DER, refusal))
			} else if refusal != nil {
				err = refusal
			}
		}
		if err != nil {
			return fmt.Errorf("%s %s: %w", option, file, err)
		}
		file.Warn(log, contents.LeftOut)
	}
	return nil
}
