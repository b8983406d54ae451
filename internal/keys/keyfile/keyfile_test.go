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
		"escaped": `"` + strings.NewReplacer("\n", `\r\n`, "/", `\/`).Replace(text) + `"`, "bare, quoted": `"` + bare + `"`, "CR": strings.ReplaceAll(text, "\n", "\r"),
		"UTF-16, other spaces": wide(unicode.LittleEndian, strings.ReplaceAll(text, "\n", "\u00a0\u2028")),
		"bare, other spaces":   "\u00a0" + bare[:64] + "\u00a0" + bare[64:],
		"with its key":         idp.KeyPEM() + text, "negative serial": armour("CERTIFICATE", negative),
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
		"": "is empty", "\xff\xfe\r\x00\n\x00": "is empty", armour("CERTIFICATE", nil): "block is empty", "hello": "neither PEM", "<!DOCTYPE html>\n" + bare: "web page", string(idp.DER[:300]): "cut short", bare[:300]: "cut short",
		"\xfe\xed\xfe\xed" + string(idp.DER): "keytool", "<X509Certificate>\n" + bare + "\n</X509Certificate>": "this is XML", text[:100]: "cut short", text + text[:100]: "cut short", st.Entity("a", idp): "write `metadata`", idp.KeyPEM(): "no certificate",
		armour("PKCS7", []byte("junk")): "openssl pkcs7", armour("X509 CRL", []byte("junk")): "neither an X.509", strings.Replace(text, "\nM", "\n*", 1): "not base64",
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
		if key, _, err := PrivateKey([]byte(file)); err != nil || !st.Must(ParseCertificate(owner.DER)).Holds(key.Public()) {
			t.Errorf("%.40q: %v", file, err)
		}
	}
	for file, want := range map[string]string{
		idp.PEM(): "is this the certificate", idp.KeyPEM() + curved.KeyPEM(): "more than one",
		armour("ENCRYPTED PRIVATE KEY", []byte("x")): "passphrase", armour("OPENSSH PRIVATE KEY", []byte("x")): "cannot be read",
	} {
		if _, _, err := PrivateKey([]byte(file)); err == nil || !strings.Contains(err.Error(), want) {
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

func fingerprints(all []Certificate) (text string) {
	for _, c := range all {
		text += (&st.Identity{DER: c.DER}).Fingerprint()
	}
	return text
}

func openssl(t *testing.T, args ...string) string {
	return st.Output(t, st.Command(t, "openssl", args...))
}

func TestAnyFormAfterAnyOther(t *testing.T) {
	forms := func(id *st.Identity) map[string]string {
		bare, file := base64.StdEncoding.EncodeToString(id.DER), st.File(t, id.PEM())
		return map[string]string{
			"PEM": id.PEM(), "PEM without its last line feed": strings.TrimSpace(id.PEM()), "DER": string(id.DER), "bare": bare,
			"wrapped": "\nMy key\n" + bare[:64] + "\r\n" + bare[64:] + "\r\nis new\n", "BOM": "\ufeff" + id.PEM(),
			"UTF-16":  st.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(id.PEM())),
			"as text": openssl(t, "x509", "-text", "-in", file), "trusted": openssl(t, "x509", "-trustout", "-addtrust", "serverAuth", "-in", file),
			"PKCS#7": openssl(t, "crl2pkcs7", "-nocrl", "-certfile", file), "PKCS#7 in DER": openssl(t, "crl2pkcs7", "-nocrl", "-certfile", file, "-outform", "DER"),
		}
	}
	// The padding of base64 depends on the length.
	for seen := map[int]bool{}; len(seen) < 3; {
		first, second := st.EC(elliptic.P256()), st.IdP()
		if seen[len(first.DER)%3] {
			continue
		}
		seen[len(first.DER)%3] = true
		seconds := forms(second)
		for firstName, a := range forms(first) {
			for secondName, b := range seconds {
				contents, err := Read([]byte(a + b))
				st.Equal(t, firstName+", then "+secondName, fmt.Sprint(fingerprints(contents.Certificates), contents.LeftOut, err), first.Fingerprint()+second.Fingerprint()+"[] <nil>")
			}
		}
		joined := st.Must(Read([]byte(armour("CERTIFICATE", append(first.DER, second.DER...)))))
		st.Equal(t, "in one armour", fingerprints(joined.Certificates), first.Fingerprint()+second.Fingerprint())
	}
}

func TestNothingIsDroppedSilentlyOrTrustedByMistake(t *testing.T) {
	other := st.Stranger()
	bare := base64.StdEncoding.EncodeToString(other.DER)
	for _, c := range []struct{ name, appended, note string }{
		{"a comment", "# old: " + bare + "\n#" + bare, ""},
		{"a fingerprint", other.Fingerprint(), ""},
		{"half of the base64", bare[:400], "cut short"},
		{"half of the DER", string(other.DER[:100]), "cut short"},
		{"after a label", "next: " + bare, "other text on its line"},
		{"a block that was switched off", strings.Replace(other.PEM(), "-----BEGIN", "#BEGIN", 1), "broken BEGIN"},
		{"between comments", "# BEGIN\n" + bare + "\n# END", "broken BEGIN"},
		{"under another label", "-----DISABLED-----\n" + bare, "broken BEGIN"},
		{"in a comment of XML", "<!-- revoked\n" + bare + "\n-->", "markup"},
		{"in one of C", "/*\n" + bare + "\n*/", "markup"},
		{"in an element", "<ds:X509Certificate>\n" + bare + "\n</ds:X509Certificate>", "markup"},
		{"after an escape in a comment", `# old: \n` + bare, ""},
		{"without its first line", bare[64:], "damaged"},
		{"hexadecimal", fmt.Sprintf("%x", other.DER), "damaged"},
		{"a keystore", "\xfe\xed\xfe\xed" + string(other.DER), "keytool"},
		{"one of JCEKS", "\xce\xce\xce\xce" + string(other.DER), "keytool"},
		{"PKCS#12 in BER", "\x30\x80\x02\x01\x03" + string(other.DER), "openssl pkcs12"},
		{"the base64 of a container that is cut short", "MIJ/" + strings.Repeat("A", 60) + "\n" + bare, "cut short"},
		{"PKCS#7 in BER", "\x30\x80\x06" + string(other.DER), "openssl pkcs7"},
		{"a container that is cut short", "\x30\x82\x7f\xff\x06" + string(other.DER), "cut short"},
		{"many false starts", strings.Repeat("MA\n", 20000) + bare, "damaged"},
		{"something else", "\x30\x81\x80\x04\x7e" + strings.Repeat("x", 126), "neither an X.509"},
	} {
		t.Run(c.name, func(t *testing.T) {
			contents := st.Must(Read([]byte(st.IdP().PEM() + c.appended)))
			st.Equal(t, "certificates", fingerprints(contents.Certificates), st.IdP().Fingerprint())
			st.Contains(t, fmt.Sprint(contents.LeftOut), c.note)
			st.Equal(t, "silent", contents.LeftOut == nil, c.note == "")
		})
	}
	st.Equal(t, "PEM after damaged DER", fingerprints(st.Must(Certificates(append(other.DER[:100:100], st.IdP().PEM()...)))), st.IdP().Fingerprint())
	key, leftOut, err := PrivateKey(append(st.Must(x509.MarshalPKCS8PrivateKey(other.Key)), st.IdP().KeyPEM()...))
	st.Equal(t, "the key in PEM", st.Must(ParseCertificate(st.IdP().DER)).Holds(st.Must(key, err).Public()), true)
	st.Contains(t, fmt.Sprint(leftOut), "second private key")
}

func TestContainers(t *testing.T) {
	root, key := st.File(t, st.Stranger().KeyPEM()), st.File(t, st.IdP().KeyPEM())
	authority := openssl(t, "req", "-x509", "-key", root, "-subj", "/CN=root")
	request := openssl(t, "req", "-new", "-key", key, "-subj", "/CN=idp")
	leaf := openssl(t, "x509", "-req", "-in", st.File(t, request), "-CA", st.File(t, authority), "-CAkey", root, "-set_serial", "1")
	contents := st.Must(Read([]byte(openssl(t, "crl2pkcs7", "-nocrl", "-certfile", st.File(t, authority+leaf)))))
	st.Equal(t, "only the leaf", len(contents.Certificates) == 1 && contents.Certificates[0].Holds(st.IdP().Key.Public()), true)
	signing := st.File(t, "keyUsage=keyCertSign\nbasicConstraints=CA:TRUE")
	intermediate := openssl(t, "x509", "-req", "-in", st.File(t, request), "-CA", st.File(t, authority), "-CAkey", root, "-set_serial", "2", "-extfile", signing)
	bundle := []byte(openssl(t, "crl2pkcs7", "-nocrl", "-certfile", st.File(t, intermediate+authority)))
	_, err := Read(bundle)
	st.Contains(t, fmt.Sprint(err), "an authority's, in PKCS#7")
	st.Equal(t, "for TLS", len(st.Must(ReadChains(bundle)).Certificates), 2)

	pfx := openssl(t, "pkcs12", "-export", "-in", st.File(t, leaf), "-inkey", key, "-certpbe", "NONE", "-passout", "pass:made-up")
	for file, want := range map[string]string{
		pfx: "openssl pkcs12", base64.StdEncoding.EncodeToString([]byte(pfx)): "openssl pkcs12",
		openssl(t, "pkcs8", "-topk8", "-in", key, "-outform", "DER", "-passout", "pass:made-up"): "passphrase",
	} {
		_, asCertificate := Read([]byte(file))
		_, _, asKey := PrivateKey([]byte(file))
		st.Contains(t, fmt.Sprint(asCertificate), want)
		st.Contains(t, fmt.Sprint(asKey), want)
	}
	_, err = Read([]byte(request))
	st.Contains(t, fmt.Sprint(err), "a request for a certificate")
}

func TestCertificateOf(t *testing.T) {
	idp := st.IdP()
	all := st.Must(Certificates([]byte(armour("PUBLIC KEY", st.Must(x509.MarshalPKIXPublicKey(idp.Key.Public()))) + st.Stranger().PEM() + idp.PEM())))
	st.Equal(t, "the key's", string(CertificateOf(idp.Key.Public(), all)), string(idp.DER))
	st.Equal(t, "a bare key is none", CertificateOf(idp.Key.Public(), all[:2]) == nil, true)
}

func TestADamagedCertificateInPKCS7(t *testing.T) {
	good := st.IdP().DER
	container := []byte(openssl(t, "crl2pkcs7", "-nocrl", "-certfile", st.File(t, st.IdP().PEM()), "-outform", "DER"))
	const rsaEncryption = "\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01"
	for _, c := range []struct{ name, damaged, want string }{
		{"a key of an unknown kind", st.Edit(string(good), rsaEncryption, rsaEncryption[:8]+"\x7f"), "in its PKCS#7: the certificate's key"},
		{"a length past the end", "\x30\x82\x7f\xff" + string(good[4:]), "its PKCS#7 cannot be read"},
	} {
		t.Run(c.name, func(t *testing.T) {
			_, err := Read([]byte(armour("PKCS7", bytes.Replace(container, good, []byte(c.damaged), 1))))
			st.Contains(t, fmt.Sprint(err), c.want)
		})
	}
}
