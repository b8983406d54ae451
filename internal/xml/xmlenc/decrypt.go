package xmlenc

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rsa"
	"errors"
	"fmt"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// Decrypter opens the envelopes of one assertion, within a budget.
type Decrypter struct {
	Keys []*rsa.PrivateKey
	// Operations is how many uses of a private key are left.
	Operations int

	// lastGood is the index of the key that last fitted. An IdP encrypts everything
	// to one key, so Open tries that key first.
	lastGood int
}

// Open returns the plaintext. Its errors are for the operator alone. A sender who
// could tell them apart could use the server as a padding oracle.
func (d *Decrypter) Open(e *Envelope) ([]byte, error) {
	if len(d.Keys) == 0 {
		return nil, errors.New("no `decryption_key` is configured")
	}
	for offset := range d.Keys {
		index := (d.lastGood + offset) % len(d.Keys)
		private := d.Keys[index]
		for _, wrapped := range e.keys {
			if len(wrapped.data) != private.Size() {
				continue
			}
			d.Operations--
			if d.Operations < 0 {
				return nil, fmt.Errorf("%w: too many private-key operations for one assertion", xmltree.ErrLimit)
			}
			key, err := private.Decrypt(nil, wrapped.data, &wrapped.options)
			if err != nil {
				continue // wrapped may be meant for another private key
			}
			d.lastGood = index
			return e.open(key)
		}
	}
	return nil, errors.New("it was encrypted to none of the keys in `decryption_key`; " +
		"does the IdP have the current certificate?")
}

func (e *Envelope) open(key []byte) ([]byte, error) {
	if len(key) != e.cipher.keySize {
		return nil, errors.New("the key has another size than the cipher")
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	if e.cipher.cbc {
		return openCBC(block, e.data)
	}
	gcm, err := cipher.NewGCMWithRandomNonce(block) // the nonce leads the data
	if err != nil {
		return nil, err
	}
	return gcm.Open(nil, nil, e.data, nil)
}

func openCBC(block cipher.Block, data []byte) ([]byte, error) {
	if len(data) < 2*aes.BlockSize || len(data)%aes.BlockSize != 0 {
		return nil, errors.New("the data is not whole blocks")
	}
	iv, ciphertext := data[:aes.BlockSize], data[aes.BlockSize:]
	plain := make([]byte, len(ciphertext))
	cipher.NewCBCDecrypter(block, iv).CryptBlocks(plain, ciphertext)
	// Only the last byte of the padding is defined (XML Encryption §5.2). Bad padding
	// is no error here, because a sender could time the early return and learn about
	// that byte. The padding stays in the plaintext, for the XML parser to judge.
	padding := int(plain[len(plain)-1])
	if padding <= aes.BlockSize {
		plain = plain[:len(plain)-padding]
	}
	return plain, nil
}
