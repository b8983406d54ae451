package samltest

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/rsa"
	"strings"
)

// Encryption describes one. The zero value is AES-128-GCM and RSA-OAEP, to Server.
type Encryption struct {
	To *Identity
	// Cipher and Transport are algorithm names. Parameters go inside the
	// transport's EncryptionMethod, and must agree with OAEP.
	Cipher, Transport, Parameters string
	OAEP                          *rsa.OAEPOptions
	// Beside puts the EncryptedKey after the EncryptedData, not inside it.
	Beside bool
}

func (e Encryption) withDefaults() Encryption {
	if e.To == nil {
		e.To = Server()
	}
	e.Cipher, e.Transport = cmp.Or(e.Cipher, XMLEnc11+"aes128-gcm"), cmp.Or(e.Transport, XMLEnc+"rsa-oaep-mgf1p")
	e.OAEP = cmp.Or(e.OAEP, &rsa.OAEPOptions{Hash: crypto.SHA1})
	return e
}

func (e Encryption) bits() string { return e.Cipher[strings.LastIndex(e.Cipher, "aes")+3:][:3] }

func (e Encryption) elements(wrappedKey, data string) string {
	const declarations = ` xmlns:xenc="` + XMLEnc + `" xmlns:ds="` + DSig + `"`
	value := func(text string) string {
		return `<xenc:CipherData><xenc:CipherValue>` + text + `</xenc:CipherValue></xenc:CipherData>`
	}
	key := `<xenc:EncryptedKey` + declarations + `><xenc:EncryptionMethod Algorithm="` + e.Transport + `">` + e.Parameters +
		`</xenc:EncryptionMethod>` + value(wrappedKey) + `</xenc:EncryptedKey>`
	start := `<xenc:EncryptedData` + declarations + ` Type="` + XMLEnc + `Element"><xenc:EncryptionMethod Algorithm="` + e.Cipher + `"/>`
	if e.Beside {
		return start + value(data) + `</xenc:EncryptedData>` + key
	}
	return start + `<ds:KeyInfo>` + key + `</ds:KeyInfo>` + value(data) + `</xenc:EncryptedData>`
}

func wrap(name, content string) string {
	return `<saml:` + name + ` xmlns:saml="` + Namespace + `">` + content + `</saml:` + name + `>`
}

// Encrypt returns plain inside a SAML element such as EncryptedAssertion.
func (e Encryption) Encrypt(name, plain string) string {
	e = e.withDefaults()
	key := make([]byte, map[string]int{"128": 16, "192": 24, "256": 32}[e.bits()])
	Must(rand.Read(key))
	block := Must(aes.NewCipher(key))
	data := Must(cipher.NewGCMWithRandomNonce(block)).Seal(nil, nil, []byte(plain), nil) //nolint:gosec // The AEAD makes its own nonce.
	if strings.HasSuffix(e.Cipher, "cbc") {
		padding := aes.BlockSize - len(plain)%aes.BlockSize
		data = append([]byte(rand.Text()[:aes.BlockSize]+plain), bytes.Repeat([]byte{byte(padding & 0x1f)}, padding)...)
		cipher.NewCBCEncrypter(block, data[:aes.BlockSize]).CryptBlocks(data[aes.BlockSize:], data[aes.BlockSize:])
	}
	wrapped := Must(rsa.EncryptOAEPWithOptions(rand.Reader, e.To.Key.Public().(*rsa.PublicKey), key, e.OAEP))
	return wrap(name, e.elements(b64(wrapped), b64(data)))
}
