// Package xmlenc opens SAML's encrypted elements (SAML core §2.2.4): AES data
// under a key that RSA-OAEP carries. It follows no reference and fetches nothing.
package xmlenc

import (
	"cmp"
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

// Cipher names that of the data, for people.
func (e *Envelope) Cipher() string {
	if e.IsCBC() {
		return fmt.Sprintf("AES-%d-CBC", 8*e.cipher.keySize)
	}
	return fmt.Sprintf("AES-%d-GCM", 8*e.cipher.keySize)
}

// Read reads an EncryptedAssertion, EncryptedID or EncryptedAttribute. It uses
// no private key, so its errors tell a caller nothing that they did not send.
func Read(el *etree.Element) (*Envelope, error) {
	data, err := xmltree.One(el, namespace, "EncryptedData")
	if err := cmp.Or(err, xmltree.Only(el, namespace, "EncryptedData", "EncryptedKey")); err != nil {
		return nil, err
	}
	method, err1 := xmltree.One(data, namespace, "EncryptionMethod")
	info, err2 := xmltree.Optional(data, xmlsig.Namespace, "KeyInfo")
	ciphertext, err3 := cipherValue(data)
	if err := cmp.Or(err1, err2, err3); err != nil {
		return nil, err
	}
	cipher, ok := ciphers[xmltree.Attr(method, "Algorithm")]
	if !ok {
		return nil, fmt.Errorf("%w: %.100q; have the IdP use AES-GCM", ErrAlgorithm, xmltree.Attr(method, "Algorithm"))
	}
	keys := append(xmltree.Named(info, namespace, "EncryptedKey"), xmltree.Named(el, namespace, "EncryptedKey")...)
	if len(keys) > maxEncryptedKeys {
		return nil, fmt.Errorf("%w: more than %d EncryptedKeys", xmltree.ErrLimit, maxEncryptedKeys)
	}
	envelope := &Envelope{cipher: cipher, data: ciphertext}
	unusable := errors.New("there is no EncryptedKey inside or beside the EncryptedData")
	for _, el := range keys {
		// A key that we cannot use may be meant for another recipient.
		if key, err := readKey(el); err != nil {
			unusable = err
		} else {
			envelope.keys = append(envelope.keys, key)
		}
	}
	if len(envelope.keys) == 0 {
		return nil, unusable
	}
	return envelope, nil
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
	key := wrappedKey{options: rsa.OAEPOptions{MGFHash: crypto.SHA1}}
	method, err1 := xmltree.One(el, namespace, "EncryptionMethod")
	mask, err2 := xmltree.Optional(method, namespace11, "MGF")
	label, err3 := xmltree.Optional(method, namespace, "OAEPparams")
	if err := cmp.Or(err1, err2, err3); err != nil {
		return key, err
	}
	switch algorithm := xmltree.Attr(method, "Algorithm"); algorithm {
	case namespace + "rsa-oaep-mgf1p":
	case namespace11 + "rsa-oaep":
		if mask != nil {
			key.options.MGFHash = maskHashes[xmltree.Attr(mask, "Algorithm")]
		}
		if key.options.MGFHash == 0 {
			return key, fmt.Errorf("%w: the mask function %.100q", ErrAlgorithm, xmltree.Attr(mask, "Algorithm"))
		}
	case namespace + "rsa-1_5":
		return key, fmt.Errorf("%w: RSA 1.5 key transport (rsa-1_5) is open to padding oracles; have the IdP use RSA-OAEP", ErrAlgorithm)
	default:
		return key, fmt.Errorf("%w: the key transport %.100q; have the IdP use RSA-OAEP", ErrAlgorithm, algorithm)
	}
	key.options.Hash, err1 = xmlsig.Digest(method, crypto.SHA1)
	key.options.Label, err2 = xmltree.Base64(label)
	key.data, err3 = cipherValue(el)
	return key, cmp.Or(err1, err2, err3)
}
