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
	addSigner := func(certificate keyfile.Certificate) error {
		key, err := validate.NewKey(certificate.Key)
		if err != nil {
			return err
		}
		if err := CheckStrength(key, spec.AcceptRSA1024); err != nil {
			return err
		}
		signers.Keys = append(signers.Keys, certificate.Key)
		return nil
	}
	if err := eachCertificate(log, "signed_by", spec.SignedBy, keyfile.Read, addSigner); err != nil {
		return signers, nil, err
	}
	// Signers without keys ask for no signature. If every key of `signed_by` was
	// left out, anyone who can answer for the URL could supply the metadata.
	if len(spec.SignedBy) > 0 && len(signers.Keys) == 0 {
		return signers, nil, errors.New("signed_by has no usable key")
	}
	roots, err := Roots(log, spec.CA)
	return signers, roots, err
}

// CheckStrength refuses at load a key that no signature could be accepted from.
func CheckStrength(key validate.Key, acceptRSA1024 bool) error {
	if key.Weak() && !acceptRSA1024 {
		return errors.New("its RSA key has fewer than 2048 bits; have it replaced, " +
			"or write `accept rsa_1024` in an `issuer` block")
	}
	return nil
}

// Roots reads the authorities that replace the system's. The pool is nil for no files.
func Roots(log *zap.Logger, files []Location) (*x509.CertPool, error) {
	if len(files) == 0 {
		return nil, nil
	}
	roots := x509.NewCertPool()
	addRoot := func(certificate keyfile.Certificate) error {
		parsed, err := x509.ParseCertificate(certificate.DER)
		if err != nil {
			return err
		}
		roots.AddCert(parsed)
		return nil
	}
	err := eachCertificate(log, "ca", files, keyfile.ReadChains, addRoot)
	return roots, err
}

// eachCertificate passes every certificate of an option's files to use, and logs what is left out.
func eachCertificate(
	log *zap.Logger, option string, files []Location,
	read func([]byte) (keyfile.Contents, error), use func(keyfile.Certificate) error,
) error {
	for _, file := range files {
		leftOut, err := useFile(file, read, use)
		if err != nil {
			return fmt.Errorf("%s %s: %w", option, file, err)
		}
		file.Warn(log, leftOut)
	}
	return nil
}

// useFile fails if use refuses a certificate, unless that certificate was
// appended to the file. An appended certificate is only left out.
func useFile(
	file Location, read func([]byte) (keyfile.Contents, error), use func(keyfile.Certificate) error,
) (leftOut []error, err error) {
	data, err := file.Read()
	if err != nil {
		return nil, err
	}
	contents, err := read(data)
	if err != nil {
		return nil, err
	}
	leftOut = contents.LeftOut
	var lastRefusal error
	for _, certificate := range contents.Certificates {
		refusal := use(certificate)
		if refusal == nil {
			continue
		}
		if certificate.Appended {
			leftOut = append(leftOut, keyfile.LeftOut(certificate.DER, refusal))
		} else {
			lastRefusal = refusal
		}
	}
	return leftOut, lastRefusal
}
