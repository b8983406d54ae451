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

	lastGood int // an IdP encrypts everything to one key, so start with that
}

// Open returns the plaintext. Its errors are for the operator alone: told to
// the sender, they would make a padding oracle.
func (d *Decrypter) Open(e *Envelope) ([]byte, error) {
	if len(d.Keys) == 0 {
		return nil, errors.New("no `decryption_key` is configured")
	}
	for offset := range d.Keys {
		index := (d.lastGood + offset) % len(d.Keys)
		for _, wrapped := range e.keys {
			if len(wrapped.data) != d.Keys[index].Size() {
				continue
			}
			if d.Operations--; d.Operations < 0 {
				return nil, fmt.Errorf("%w: too many private-key operations for one assertion", xmltree.ErrLimit)
			}
			if key, err := d.Keys[index].Decrypt(nil, wrapped.data, &wrapped.options); err == nil {
				d.lastGood = index
				return e.open(key)
			}
		}
	}
	return nil, errors.New("it was encrypted to none of the keys in `decryption_key`; does the IdP have the current certificate?")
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
	plain := make([]byte, len(data)-aes.BlockSize)
	cipher.NewCBCDecrypter(block, data[:aes.BlockSize]).CryptBlocks(plain, data[aes.BlockSize:])
	// Only the last byte of the padding is defined (XML Encryption §5.2). A bad
	// one is left for the parser to trip over, so that it ends no sooner.
	if padding := int(plain[len(plain)-1]); padding <= aes.BlockSize {
		plain = plain[:len(plain)-padding]
	}
	return plain, nil
}
