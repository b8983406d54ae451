package keyfile

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func armour(label string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}))
}

func TestCertificatesAsPeopleSaveThem(t *testing.T) {
	idp := st.IdP()
	text, bare := idp.PEM(), base64.StdEncoding.EncodeToString(idp.DER)
	wide := func(order unicode.Endianness, text string) string {
		return st.Must(unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(text))
	}
	negative := bytes.Replace(idp.DER, []byte{2, 4, 0x4a, 0x5b}, []byte{2, 4, 0xca, 0x5b}, 1)
	if _, err := x509.ParseCertificate(negative); err == nil {
		t.Fatal("the serial number is not negative")
	}
	for name, file := range map[string]string{
		"PEM": text, "DER": string(idp.DER), "DER and a newline": string(idp.DER) + "\n", "bare": bare + "\n", "bare, wrapped": bare[:64] + "\r\n  " + bare[64:],
		"CRLF": strings.ReplaceAll(text, "\n", "\r\n"), "BOM": "\ufeff" + text, "UTF-16LE": wide(unicode.LittleEndian, text), "UTF-16BE, bare": wide(unicode.BigEndian, bare),
		"text before": "0: subject=CN = idp\n" + text, "indented": strings.ReplaceAll("\n"+text, "\n", "\n    "), "one line": strings.ReplaceAll(text, "\n", " "),
		"with its key": idp.KeyPEM() + text, "negative serial": armour("CERTIFICATE", negative),
		"public key": armour("PUBLIC KEY", st.Must(x509.MarshalPKIXPublicKey(idp.Key.Public()))),
		"PKCS#1":     armour("RSA PUBLIC KEY", x509.MarshalPKCS1PublicKey(idp.Key.Public().(*rsa.PublicKey))),
	} {
		if got, err := Certificates([]byte(file)); err != nil || len(got) != 1 || !got[0].Holds(idp.Key.Public()) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if got := st.Must(Certificates([]byte(text + st.Stranger().PEM()))); len(got) != 2 || !bytes.Equal(got[1].DER, st.Stranger().DER) {
		t.Error("a bundle lost a certificate")
	}
	for file, want := range map[string]string{
		"": "neither PEM", text[:100]: "cut short", text + text[:100]: "cut short", st.Entity("a", idp): "write `metadata`", idp.KeyPEM(): "no certificate",
		armour("PKCS7", []byte("junk")): "neither an X.509", strings.Replace(text, "\nM", "\n*", 1): "not base64",
	} {
		if _, err := Certificates([]byte(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestPrivateKeys(t *testing.T) {
	idp, curved := st.IdP(), st.EC(elliptic.P256())
	for file, owner := range map[string]*st.Identity{
		idp.KeyPEM(): idp, idp.PEM() + idp.KeyPEM(): idp, string(st.Must(x509.MarshalPKCS8PrivateKey(idp.Key))): idp,
		armour("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(idp.Key.(*rsa.PrivateKey))):                                                idp,
		armour("EC PARAMETERS", []byte{6}) + armour("EC PRIVATE KEY", st.Must(x509.MarshalECPrivateKey(curved.Key.(*ecdsa.PrivateKey)))): curved,
	} {
		if key, err := PrivateKey([]byte(file)); err != nil || !st.Must(ParseCertificate(owner.DER)).Holds(key.Public()) {
			t.Errorf("%.40q: %v", file, err)
		}
	}
	for file, want := range map[string]string{
		idp.PEM(): "is this the certificate", idp.KeyPEM() + curved.KeyPEM(): "more than one",
		armour("ENCRYPTED PRIVATE KEY", []byte("x")): "passphrase", armour("OPENSSH PRIVATE KEY", []byte("x")): "cannot be read",
	} {
		if _, err := PrivateKey([]byte(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestAKeyMarkedAsPSS(t *testing.T) {
	key := st.File(t, st.Output(t, st.Command(t, "openssl", "genpkey", "-algorithm", "RSA-PSS", "-pkeyopt", "rsa_pss_keygen_md:sha256")))
	for _, command := range [][]string{{"req", "-x509", "-key", key, "-subj", "/CN=idp"}, {"pkey", "-pubout", "-in", key}} {
		found := st.Must(Certificates([]byte(st.Output(t, st.Command(t, "openssl", command...)))))
		modulus := st.Output(t, st.Command(t, "openssl", "rsa", "-in", key, "-noout", "-modulus"))
		st.Equal(t, "from openssl "+command[0], fmt.Sprintf("Modulus=%X\n", found[0].Key.(*rsa.PublicKey).N), modulus)
	}
}
