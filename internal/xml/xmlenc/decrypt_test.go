package xmlenc

import (
	"bytes"
	"crypto"
	"crypto/aes"
	"crypto/rsa"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

func decrypter(operations int, identities ...*st.Identity) *Decrypter {
	d := &Decrypter{Operations: operations}
	for _, identity := range identities {
		d.Keys = append(d.Keys, identity.Key.(*rsa.PrivateKey))
	}
	return d
}

func opens(t *testing.T, d *Decrypter, document string) {
	t.Helper()
	plain, err := d.Open(st.Must(read(document)))
	st.Equal(t, "the error", err, nil)
	st.Equal(t, "the plaintext", string(plain), plaintext)
}

func TestEachCipherAsXMLSecWritesIt(t *testing.T) {
	for name, algorithm := range map[string]string{
		"AES-128-GCM": st.XMLEnc11 + "aes128-gcm",
		"AES-192-GCM": st.XMLEnc11 + "aes192-gcm",
		"AES-256-GCM": st.XMLEnc11 + "aes256-gcm",
		"AES-128-CBC": st.XMLEnc + "aes128-cbc",
		"AES-192-CBC": st.XMLEnc + "aes192-cbc",
		"AES-256-CBC": st.XMLEnc + "aes256-cbc",
	} {
		t.Run(name, func(t *testing.T) {
			document := st.Encryption{Cipher: algorithm}.XMLSec(t, "EncryptedID", plaintext)
			envelope := st.Must(read(document))
			st.Equal(t, "the cipher", envelope.Cipher(), name)
			st.Equal(t, "CBC", envelope.IsCBC(), strings.HasSuffix(name, "CBC"))
			opens(t, decrypter(1, st.Server()), document)
		})
	}
}

func TestEachKeyTransport(t *testing.T) {
	const oaep = st.XMLEnc11 + "rsa-oaep"
	sha256 := digestMethod(st.XMLEnc + "sha256")
	for name, encryption := range map[string]st.Encryption{
		"a key inside the data":         {},
		"a key beside the data":         {Beside: true},
		"version 1.1 with its defaults": {Transport: oaep},
		"SHA-256, which leaves the mask at SHA-1": {
			Parameters: sha256,
			OAEP:       &rsa.OAEPOptions{Hash: crypto.SHA256, MGFHash: crypto.SHA1},
		},
		"a digest and a mask": {
			Transport:  oaep,
			Parameters: sha256 + maskFunction("mgf1sha512"),
			OAEP:       &rsa.OAEPOptions{Hash: crypto.SHA256, MGFHash: crypto.SHA512},
		},
		"a mask that version 1.0 ignores": {Parameters: maskFunction("mgf1sha512")},
		"a label": {
			Parameters: "<xenc:OAEPparams>YQ==</xenc:OAEPparams>",
			OAEP:       &rsa.OAEPOptions{Hash: crypto.SHA1, Label: []byte("a")},
		},
	} {
		t.Run(name, func(t *testing.T) { opens(t, decrypter(1, st.Server()), encrypted(encryption)) })
	}
}

func TestPrivateKeyOperations(t *testing.T) {
	good := encrypted(st.Encryption{})
	ours := keyOf(good)
	anothers := keyOf(encrypted(st.Encryption{To: st.Stranger()}))
	unusable := keyOf(encrypted(st.Encryption{Transport: st.XMLEnc + "rsa-1_5"}))
	shorter := st.Edit(ours, between(ours, "<xenc:CipherValue>", "</"), "<xenc:CipherValue>YQ==</")
	for _, c := range []struct {
		name string
		keys []string
		used int
	}{
		{"one key", []string{ours}, 1},
		{"the most keys, with ours last", []string{anothers, anothers, anothers, ours}, 4},
		{"a key of a refused transport is not tried", []string{unusable, ours}, 1},
		{"a key of another size is not tried", []string{shorter, ours}, 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			d := decrypter(10, st.Server())
			opens(t, d, withKeys(good, c.keys...))
			st.Equal(t, "operations used", 10-d.Operations, c.used)
		})
	}
	t.Run("the private key that last fitted is tried first", func(t *testing.T) {
		d := decrypter(3, st.Stranger(), st.Server())
		opens(t, d, good)
		opens(t, d, good)
		st.Equal(t, "operations left", d.Operations, 0)
	})
}

func TestOpenRefuses(t *testing.T) {
	gcm := st.Must(read(encrypted(st.Encryption{})))
	cbc := st.Must(read(encrypted(st.Encryption{Cipher: st.XMLEnc + "aes128-cbc"})))
	relabelled := st.Must(read(st.Edit(encrypted(st.Encryption{}), "aes128-gcm", "aes256-gcm")))
	withData := func(e *Envelope, data []byte) *Envelope { return &Envelope{cipher: e.cipher, keys: e.keys, data: data} }
	flipped := bytes.Clone(gcm.data)
	flipped[len(flipped)/2] ^= 1
	ours := func() *Decrypter { return decrypter(1, st.Server()) }

	for _, c := range []struct {
		name      string
		decrypter *Decrypter
		envelope  *Envelope
		cause     error
		phrase    string
	}{
		{"a zero Decrypter", &Decrypter{}, gcm, nil, "no `decryption_key` is configured"},
		{"a zero Envelope", ours(), &Envelope{}, nil, "encrypted to none of the keys"},
		{"another's key", decrypter(1, st.Stranger()), gcm, nil, "encrypted to none of the keys"},
		{"no operation left", decrypter(0, st.Server()), gcm, xmltree.ErrLimit, "too many private-key operations"},
		{"one operation too few", decrypter(1, st.Stranger(), st.Server()), gcm, xmltree.ErrLimit, "too many private-key"},
		{"a key too short for the cipher", ours(), relabelled, nil, "another size than the cipher"},
		{"GCM with a changed bit", ours(), withData(gcm, flipped), nil, "authentication failed"},
		{"GCM without a whole nonce", ours(), withData(gcm, gcm.data[:4]), nil, "authentication failed"},
		{"CBC with only its IV", ours(), withData(cbc, cbc.data[:aes.BlockSize]), nil, "not whole blocks"},
		{"CBC with a part of a block", ours(), withData(cbc, cbc.data[1:]), nil, "not whole blocks"},
	} {
		t.Run(c.name, func(t *testing.T) {
			plain, err := c.decrypter.Open(c.envelope)
			refused(t, err, c.cause, c.phrase)
			st.Equal(t, "the plaintext", string(plain), "")
		})
	}
}

// An error for bad padding would tell a sender the last byte of a block.
func TestCBCPaddingIsNeverAnError(t *testing.T) {
	document := st.Encryption{Cipher: st.XMLEnc + "aes128-cbc"}.Encrypt("EncryptedID", "fifteen letters")
	for _, c := range []struct {
		name     string
		lastByte byte
		want     string
	}{
		{"as it was sent", 1, "fifteen letters"},
		{"only the last byte counts", 8, "fifteen "},
		{"a whole block", 16, ""},
		{"zero", 0, "fifteen letters\x00"},
		{"more than a block", 17, "fifteen letters\x11"},
	} {
		t.Run(c.name, func(t *testing.T) {
			envelope := st.Must(read(document))
			envelope.data[aes.BlockSize-1] ^= 1 ^ c.lastByte // a change to the IV shows in the only block
			plain, err := decrypter(1, st.Server()).Open(envelope)
			st.Equal(t, "the error", err, nil)
			st.Equal(t, "the plaintext", string(plain), c.want)
		})
	}
}
