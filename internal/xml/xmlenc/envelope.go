// Package xmlenc opens SAML's encrypted elements (SAML core §2.2.4): AES data
// under a key that RSA-OAEP carries. It follows no reference and fetches nothing.
package xmlenc

import (
	"crypto"
	"crypto/rsa"
	"errors"
	"fmt"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

const (
	namespace   = "http://www.w3.org/2001/04/xmlenc#"
	namespace11 = "http://www.w3.org/2009/xmlenc11#"

	// maxEncryptedKeys allows for an IdP that encrypts to both keys of a
	// rollover, for each of two recipients.
	maxEncryptedKeys = 4
)

// ErrAlgorithm marks an algorithm that is refused by name.
var ErrAlgorithm = errors.New("unsupported encryption")

type dataCipher struct {
	keySize int
	cbc     bool
}

var ciphers = map[string]dataCipher{
	namespace11 + "aes128-gcm": {16, false},
	namespace11 + "aes192-gcm": {24, false},
	namespace11 + "aes256-gcm": {32, false},
	namespace + "aes128-cbc":   {16, true},
	namespace + "aes192-cbc":   {24, true},
	namespace + "aes256-cbc":   {32, true},
}

var maskHashes = map[string]crypto.Hash{
	namespace11 + "mgf1sha1":   crypto.SHA1,
	namespace11 + "mgf1sha224": crypto.SHA224,
	namespace11 + "mgf1sha256": crypto.SHA256,
	namespace11 + "mgf1sha384": crypto.SHA384,
	namespace11 + "mgf1sha512": crypto.SHA512,
}

// Envelope is a well-formed encrypted element.
type Envelope struct {
	cipher dataCipher
	data   []byte
	keys   []wrappedKey
}

type wrappedKey struct {
	options rsa.OAEPOptions
	data    []byte
}

// IsCBC reports whether the data is under AES-CBC, which does not authenticate.
func (e *Envelope) IsCBC() bool { return e.cipher.cbc }

// Cipher names the cipher of the data, for people.
func (e *Envelope) Cipher() string {
	if e.IsCBC() {
		return fmt.Sprintf("AES-%d-CBC", 8*e.cipher.keySize)
	}
	return fmt.Sprintf("AES-%d-GCM", 8*e.cipher.keySize)
}

// Read reads an EncryptedAssertion, EncryptedID or EncryptedAttribute. It uses no
// private key, so its errors tell a sender nothing that the sender did not send.
func Read(el *etree.Element) (*Envelope, error) {
	data, err := xmltree.One(el, namespace, "EncryptedData")
	if err != nil {
		return nil, err
	}
	if err := xmltree.Only(el, namespace, "EncryptedData", "EncryptedKey"); err != nil {
		return nil, err
	}
	method, err := xmltree.One(data, namespace, "EncryptionMethod")
	if err != nil {
		return nil, err
	}
	info, err := xmltree.Optional(data, xmlsig.Namespace, "KeyInfo")
	if err != nil {
		return nil, err
	}
	ciphertext, err := cipherValue(data)
	if err != nil {
		return nil, err
	}
	algorithm := xmltree.Attr(method, "Algorithm")
	cipher, ok := ciphers[algorithm]
	if !ok {
		return nil, fmt.Errorf("%w: %.100q; have the IdP use AES-GCM", ErrAlgorithm, algorithm)
	}
	inside := xmltree.Named(info, namespace, "EncryptedKey")
	beside := xmltree.Named(el, namespace, "EncryptedKey")
	keys, err := readKeys(append(inside, beside...))
	if err != nil {
		return nil, err
	}
	return &Envelope{cipher: cipher, data: ciphertext, keys: keys}, nil
}

// readKeys returns the EncryptedKeys that are usable, and fails if none is. An
// unusable key beside a usable key is no error: it may be meant for another recipient.
func readKeys(elements []*etree.Element) ([]wrappedKey, error) {
	if len(elements) == 0 {
		return nil, errors.New("there is no EncryptedKey inside or beside the EncryptedData")
	}
	if len(elements) > maxEncryptedKeys {
		return nil, fmt.Errorf("%w: more than %d EncryptedKeys", xmltree.ErrLimit, maxEncryptedKeys)
	}
	var keys []wrappedKey
	var lastErr error
	for _, el := range elements {
		key, err := readKey(el)
		if err != nil {
			lastErr = err
			continue
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 {
		return nil, lastErr
	}
	return keys, nil
}

func cipherValue(el *etree.Element) ([]byte, error) {
	data, err := xmltree.One(el, namespace, "CipherData")
	if err != nil {
		return nil, err
	}
	value, err := xmltree.One(data, namespace, "CipherValue")
	if err != nil {
		return nil, err
	}
	return xmltree.Base64(value)
}

func readKey(el *etree.Element) (wrappedKey, error) {
	method, err := xmltree.One(el, namespace, "EncryptionMethod")
	if err != nil {
		return wrappedKey{}, err
	}
	mask, err := xmltree.Optional(method, namespace11, "MGF")
	if err != nil {
		return wrappedKey{}, err
	}
	params, err := xmltree.Optional(method, namespace, "OAEPparams")
	if err != nil {
		return wrappedKey{}, err
	}
	maskHash, err := readTransport(method, mask)
	if err != nil {
		return wrappedKey{}, err
	}
	hash, err := xmlsig.Digest(method, crypto.SHA1)
	if err != nil {
		return wrappedKey{}, err
	}
	label, err := xmltree.Base64(params)
	if err != nil {
		return wrappedKey{}, err
	}
	data, err := cipherValue(el)
	if err != nil {
		return wrappedKey{}, err
	}
	return wrappedKey{options: rsa.OAEPOptions{Hash: hash, MGFHash: maskHash, Label: label}, data: data}, nil
}

// readTransport requires RSA-OAEP, and returns the hash of its mask function. mask may be nil.
func readTransport(method, mask *etree.Element) (crypto.Hash, error) {
	algorithm := xmltree.Attr(method, "Algorithm")
	switch algorithm {
	case namespace + "rsa-oaep-mgf1p":
		return crypto.SHA1, nil
	case namespace11 + "rsa-oaep":
		if mask == nil {
			return crypto.SHA1, nil
		}
		name := xmltree.Attr(mask, "Algorithm")
		hash, ok := maskHashes[name]
		if !ok {
			return 0, fmt.Errorf("%w: the mask function %.100q", ErrAlgorithm, name)
		}
		return hash, nil
	case namespace + "rsa-1_5":
		return 0, fmt.Errorf("%w: RSA 1.5 key transport (rsa-1_5) is open to padding oracles; "+
			"have the IdP use RSA-OAEP", ErrAlgorithm)
	}
	return 0, fmt.Errorf("%w: the key transport %.100q; have the IdP use RSA-OAEP", ErrAlgorithm, algorithm)
}
