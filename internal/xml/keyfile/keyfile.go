// Package keyfile reads keys and certificates as people save them: PEM or DER,
// a bundle, bare base64, in UTF-8 or UTF-16, indented or with text around.
package keyfile

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// pemBlock is laxer than encoding/pem, which skips without a word a block that
// was indented or joined into one line.
var pemBlock = regexp.MustCompile(`(?s)-----BEGIN ([A-Z0-9 ]+)-----(.*?)-----END [A-Z0-9 ]+-----`)

type block struct {
	label string // "" if the file had no PEM armour
	der   []byte
}

func (b block) private() bool { return strings.HasSuffix(b.label, "PRIVATE KEY") }

func split(file []byte) ([]block, error) {
	if len(file) > 1 && file[0] == 0x30 && file[1] > 0x20 && !bytes.Contains(file, []byte("-----BEGIN")) {
		return []block{{der: file}}, nil // an ASN.1 SEQUENCE
	}
	text, _, err := xmltree.Unicode(file)
	if err != nil {
		return nil, err
	}
	matches := pemBlock.FindAllSubmatch(text, -1)
	if len(matches) != bytes.Count(text, []byte("-----BEGIN")) {
		return nil, errors.New("a PEM block has no END line; was the file cut short?")
	}
	if matches == nil {
		der, err := unbase64(text)
		switch {
		case bytes.HasPrefix(bytes.TrimSpace(text), []byte("<")):
			return nil, errors.New("this is XML, not a key or certificate; for SAML metadata write `metadata`")
		case err != nil || len(der) == 0:
			return nil, errors.New("this is neither PEM, DER nor base64")
		}
		return []block{{der: der}}, nil
	}
	blocks := make([]block, len(matches))
	for i, match := range matches {
		label := string(match[1])
		if label == "ENCRYPTED PRIVATE KEY" || bytes.Contains(match[2], []byte(",ENCRYPTED")) {
			return nil, errors.New("the key has a passphrase; remove it with `openssl pkey -in FILE -out NEW`")
		}
		der, err := unbase64(match[2])
		if err != nil {
			return nil, fmt.Errorf("its %s block is not base64", label)
		}
		blocks[i] = block{label, der}
	}
	return blocks, nil
}

func unbase64(text []byte) ([]byte, error) {
	joined := bytes.Join(bytes.Fields(text), nil)
	return base64.RawStdEncoding.DecodeString(strings.TrimRight(string(joined), "="))
}

// Certificates returns every certificate and public key in a file.
func Certificates(file []byte) ([]Certificate, error) {
	blocks, err := split(file)
	if err != nil {
		return nil, err
	}
	var found []Certificate
	for _, b := range blocks {
		if b.private() || b.label == "EC PARAMETERS" {
			continue
		}
		if key, err := parsePublicKey(b.der); err == nil {
			found = append(found, Certificate{Key: key, DER: b.der})
		} else if key, err := x509.ParsePKCS1PublicKey(b.der); err == nil {
			found = append(found, Certificate{Key: key, DER: b.der})
		} else if certificate, err := ParseCertificate(b.der); err == nil {
			found = append(found, certificate)
		} else {
			return nil, err
		}
	}
	if found == nil {
		return nil, errors.New("it holds a private key, but no certificate or public key")
	}
	return found, nil
}

// PrivateKey returns the one private key in a file.
func PrivateKey(file []byte) (crypto.Signer, error) {
	blocks, err := split(file)
	if err != nil {
		return nil, err
	}
	var found crypto.Signer
	for _, b := range blocks {
		key := parsePrivate(b.der)
		switch {
		case key == nil && b.private():
			return nil, fmt.Errorf("its %s block cannot be read; use PKCS#8, PKCS#1 or SEC 1", b.label)
		case key != nil && found != nil:
			return nil, errors.New("it holds more than one private key; give each a file")
		case key != nil:
			found = key
		}
	}
	if found == nil {
		return nil, errors.New("it holds no private key; is this the certificate?")
	}
	return found, nil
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
