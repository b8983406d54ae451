package xmlenc

import (
	"errors"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

const plaintext = "<NameID>alice@example.com</NameID>"

func encrypted(e st.Encryption) string { return e.Encrypt("EncryptedID", plaintext) }

func read(document string) (*Envelope, error) {
	limits := xmltree.Limits{Depth: 16, Elements: 100, Attributes: 16, Namespaces: 16, NamespaceName: 256, Prefix: 16}
	return Read(st.Must(xmltree.Parse([]byte(document), limits)))
}

// between returns the first part of a document that runs from start through end.
func between(document, start, end string) string {
	rest := document[strings.Index(document, start):]
	return rest[:strings.Index(rest, end)+len(end)]
}

func keyOf(document string) string {
	return between(document, "<xenc:EncryptedKey", "</xenc:EncryptedKey>")
}

// withKeys replaces the EncryptedKey of a document.
func withKeys(document string, keys ...string) string {
	return st.Edit(document, keyOf(document), strings.Join(keys, ""))
}

func digestMethod(algorithm string) string { return `<ds:DigestMethod Algorithm="` + algorithm + `"/>` }

func maskFunction(name string) string {
	return `<MGF xmlns="` + st.XMLEnc11 + `" Algorithm="` + st.XMLEnc11 + name + `"/>`
}

// refused requires an error with the phrase, and with no cause that callers tell apart but the given one.
func refused(t *testing.T, err, cause error, phrase string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want %q", phrase)
	}
	st.Contains(t, err.Error(), phrase)
	for _, known := range []error{ErrAlgorithm, xmlsig.ErrAlgorithm, xmltree.ErrLimit} {
		st.Equal(t, "is "+known.Error(), errors.Is(err, known), errors.Is(cause, known))
	}
}

func TestReadRefuses(t *testing.T) {
	good := encrypted(st.Encryption{Beside: true})
	data := between(good, "<xenc:EncryptedData", "</xenc:EncryptedData>")
	method := between(data, "<xenc:EncryptionMethod", "/>")
	cipherData := between(data, "<xenc:CipherData>", "</xenc:CipherData>")
	value := between(data, "<xenc:CipherValue>", "</xenc:CipherValue>")
	key := keyOf(good)
	keyMethod := between(key, "<xenc:EncryptionMethod", "</xenc:EncryptionMethod>")
	keyValue := between(key, "<xenc:CipherValue>", "</xenc:CipherValue>")
	const notBase64 = "<xenc:CipherValue>!</xenc:CipherValue>"
	const label = "<xenc:OAEPparams>YQ==</xenc:OAEPparams>"
	transport := func(algorithm, parameters string) string {
		return encrypted(st.Encryption{Transport: algorithm, Parameters: parameters})
	}
	const oaep = st.XMLEnc11 + "rsa-oaep"

	for _, c := range []struct {
		name, document string
		cause          error
		phrase         string
	}{
		{"no data", st.Edit(good, data, ""), nil, "EncryptedID has no EncryptedData"},
		{"data twice", st.Edit(good, data, data+data), nil, "more than one EncryptedData"},
		{"plaintext beside the data", st.Edit(good, data, data+plaintext), nil, `unexpected element "NameID"`},
		{"no cipher", st.Edit(good, method, ""), nil, "EncryptedData has no EncryptionMethod"},
		{"Triple DES", st.Edit(good, st.XMLEnc11+"aes128-gcm", st.XMLEnc+"tripledes-cbc"), ErrAlgorithm, "use AES-GCM"},
		{"KeyInfo twice", st.Edit(good, method, method+"<ds:KeyInfo/><ds:KeyInfo/>"), nil, "more than one KeyInfo"},
		{"no CipherData", st.Edit(good, cipherData, ""), nil, "EncryptedData has no CipherData"},
		{"data by reference", st.Edit(good, value, `<xenc:CipherReference URI="#a"/>`), nil, "has no CipherValue"},
		{"data that is not base64", st.Edit(good, value, notBase64), nil, "CipherValue is not base64"},

		{"no key", withKeys(good), nil, "there is no EncryptedKey"},
		{"too many keys", withKeys(good, strings.Repeat(key, 5)), xmltree.ErrLimit, "more than 4 EncryptedKeys"},
		{
			"too many keys, inside and beside",
			st.Edit(good, method, method+"<ds:KeyInfo>"+strings.Repeat(key, 4)+"</ds:KeyInfo>"),
			xmltree.ErrLimit, "more than 4 EncryptedKeys",
		},
		{"a key that is not base64", st.Edit(good, keyValue, notBase64), nil, "CipherValue is not base64"},
		{"no transport", st.Edit(good, keyMethod, ""), nil, "EncryptedKey has no EncryptionMethod"},
		{"RSA 1.5", transport(st.XMLEnc+"rsa-1_5", ""), ErrAlgorithm, "open to padding oracles"},
		{"AES key wrap", transport(st.XMLEnc+"kw-aes128", ""), ErrAlgorithm, `kw-aes128"; have the IdP use RSA-OAEP`},
		{"an unknown mask", transport(oaep, maskFunction("mgf1md5")), ErrAlgorithm, "the mask function"},
		{"two masks", transport(oaep, strings.Repeat(maskFunction("mgf1sha1"), 2)), nil, "more than one MGF"},
		{"an unknown digest", transport(oaep, digestMethod(st.More+"md5")), xmlsig.ErrAlgorithm, "DigestMethod is"},
		{"two labels", transport(oaep, label+label), nil, "more than one OAEPparams"},
		{"a label that is not base64", transport(oaep, st.Edit(label, "YQ==", "!")), nil, "OAEPparams is not base64"},
	} {
		t.Run(c.name, func(t *testing.T) {
			envelope, err := read(c.document)
			refused(t, err, c.cause, c.phrase)
			st.Equal(t, "the envelope", envelope, nil)
		})
	}
}
