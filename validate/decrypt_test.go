package validate_test

import (
	"crypto"
	"crypto/rsa"
	"encoding/base64"
	"reflect"
	"slices"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	v "github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

const cbc = st.XMLEnc + "aes128-cbc"

func sealed(e st.Encryption, xml string) string { return e.Encrypt("EncryptedAssertion", xml) }

func TestCiphersOfXMLSec(t *testing.T) {
	for _, bits := range []string{"128", "192", "256"} {
		for _, cipher := range []string{st.XMLEnc11 + "aes" + bits + "-gcm", st.XMLEnc + "aes" + bits + "-cbc"} {
			t.Run(cipher[strings.IndexByte(cipher, '#')+1:], func(t *testing.T) {
				e, s := st.Encryption{Cipher: cipher}, newServer()
				name := st.Element(plain(), "saml:NameID")
				inner := st.Edit(st.Draft{Attributes: e.XMLSec(t, "EncryptedAttribute", st.Attribute("role", "boss"))}.XML(), name, e.XMLSec(t, "EncryptedID", name))
				xml := e.XMLSec(t, "EncryptedAssertion", st.Signing{}.XMLSec(t, inner))
				if strings.HasSuffix(cipher, "cbc") {
					s.expect(t, xml, v.UnsupportedEncryption, "accept aes_cbc")
					s.TryCBC, s.issuer.AcceptCBC = true, true
				}
				if claims := s.expect(t, xml, accepted).Claims; claims.Subject != st.Subject || claims.Attributes["role"][0] != "boss" {
					t.Errorf("%+v", claims)
				}
			})
		}
	}
	refusal := newServer().expect(t, st.Encryption{Transport: st.XMLEnc + "rsa-1_5"}.XMLSec(t, "EncryptedAssertion", st.Sign(plain())), v.UnsupportedEncryption, "RSA 1.5").Refusal
	if !strings.Contains(refusal.Message, "RSA 1.5") {
		t.Errorf("the sender is told %q", refusal.Message)
	}
}

func TestKeyTransport(t *testing.T) {
	digest := `<ds:DigestMethod Algorithm="` + st.XMLEnc + `sha256"/>`
	mask := func(name string) string {
		return `<MGF xmlns="` + st.XMLEnc11 + `" Algorithm="` + st.XMLEnc11 + name + `"/>`
	}
	const oaep11 = st.XMLEnc11 + "rsa-oaep"
	signed := st.Sign(plain())
	for name, c := range map[string]struct {
		e    st.Encryption
		want v.Reason
	}{
		"beside":           {st.Encryption{Beside: true}, accepted},
		"mgf1p, SHA-256":   {st.Encryption{Parameters: digest, OAEP: &rsa.OAEPOptions{Hash: crypto.SHA256, MGFHash: crypto.SHA1}}, accepted},
		"1.1, defaults":    {st.Encryption{Transport: oaep11}, accepted},
		"1.1, SHA-256":     {st.Encryption{Transport: oaep11, Parameters: digest + mask("mgf1sha256"), OAEP: &rsa.OAEPOptions{Hash: crypto.SHA256}}, accepted},
		"a label":          {st.Encryption{Parameters: "<xenc:OAEPparams>bGFiZWw=</xenc:OAEPparams>", OAEP: &rsa.OAEPOptions{Hash: crypto.SHA1, Label: []byte("label")}}, accepted},
		"an unknown mask":  {st.Encryption{Transport: oaep11, Parameters: mask("mgf2")}, v.UnsupportedEncryption},
		"key wrapping":     {st.Encryption{Transport: st.XMLEnc + "kw-aes128"}, v.UnsupportedEncryption},
		"an unknown mode":  {st.Encryption{Cipher: "urn:aes128-ecb"}, v.UnsupportedEncryption},
		"for someone else": {st.Encryption{To: st.Stranger()}, v.DecryptionFailed},
	} {
		t.Run(name, func(t *testing.T) { newServer().expect(t, sealed(c.e, signed), c.want) })
	}

	s, xml := newServer(), sealed(st.Encryption{Beside: true}, signed)
	key, foreign := st.Element(xml, "xenc:EncryptedKey"), st.Element(sealed(st.Encryption{To: st.Stranger()}, "x"), "xenc:EncryptedKey")
	s.expect(t, st.Edit(xml, key, st.Edit(foreign, "rsa-oaep-mgf1p", "rsa-1_5")+foreign+foreign+key), accepted)
	s.expect(t, st.Edit(xml, key, strings.Repeat(key, 5)), v.LimitExceeded, "EncryptedKeys")
	s.expect(t, st.Edit(xml, key, ""), v.MalformedEncryption, "no EncryptedKey")
	s.expect(t, st.Edit(xml, key, key+signed), v.MalformedEncryption, "unexpected")
	s.expect(t, st.Edit(xml, st.Element(xml, "xenc:CipherValue"), `<xenc:CipherReference URI="file:///etc/passwd"/>`), v.MalformedEncryption, "no CipherValue")
	s.expect(t, st.Edit(xml, st.Element(xml, "xenc:CipherData"), ""), v.MalformedEncryption, "no CipherData")
	s.expect(t, sealed(st.Encryption{Parameters: strings.Repeat("<xenc:OAEPparams/>", 2)}, signed), v.MalformedEncryption, "OAEPparams")
	s.expect(t, st.Edit(xml, "aes128-gcm", "aes256-gcm"), v.DecryptionFailed, "another size")

	s.DecryptionKeys = []*rsa.PrivateKey{st.Stranger().Key.(*rsa.PrivateKey), s.DecryptionKeys[0]}
	s.expect(t, xml, accepted)
	s.expect(t, st.Sign(st.Draft{Attributes: strings.Repeat(st.Encryption{}.Encrypt("EncryptedAttribute", st.Attribute("a", "b")), 32)}.XML()), accepted)
	s.expect(t, st.Sign(st.Draft{Attributes: strings.Repeat(st.Encryption{To: st.IdP()}.Encrypt("EncryptedAttribute", "x"), 25)}.XML()), v.LimitExceeded, "private-key operations")
	s.DecryptionKeys = nil
	s.expect(t, xml, v.DecryptionFailed, "no `decryption_key`")
}

func TestFromDecryptionToSignatureAllReadsAlike(t *testing.T) {
	e := st.Encryption{Cipher: cbc, Beside: true}
	good := sealed(e, st.Sign(plain()))
	value := strings.TrimSuffix(strings.TrimPrefix(st.Element(good, "xenc:CipherValue"), "<xenc:CipherValue>"), "</xenc:CipherValue>")
	mauled := func(change func([]byte) []byte) string {
		return st.Edit(good, value, base64.StdEncoding.EncodeToString(change(st.Must(base64.StdEncoding.DecodeString(value)))))
	}
	s := newServer()
	if s.expect(t, good, v.UnsupportedEncryption).Refusal.Secret {
		t.Error("CBC was decrypted, though no issuer accepts it")
	}
	s.TryCBC = true
	alike := func(xml string, want v.Reason) {
		t.Helper()
		if got := s.expect(t, xml, want).Refusal; got.Message != "the assertion could not be verified" || !got.Secret {
			t.Errorf("%s gives itself away: %+v", want, got)
		}
	}
	alike(good, v.UnsupportedEncryption) // another issuer accepts CBC, but not this one
	s.issuer.AcceptCBC = true
	s.expect(t, good, accepted)
	alike(mauled(func(data []byte) []byte { data[len(data)-17] ^= 0x80; return data }), v.DecryptionFailed)
	alike(mauled(func(data []byte) []byte { data[0] ^= 1; return data }), v.DecryptionFailed)
	alike(mauled(func(data []byte) []byte { return data[:len(data)-1] }), v.DecryptionFailed)
	alike(mauled(func(data []byte) []byte { return data[:16] }), v.DecryptionFailed)
	alike(sealed(e, plain()), v.Unsigned)
	alike(sealed(e, "<a/>"), v.NotAnAssertion)
	alike(sealed(e, good), v.NotAnAssertion)
	alike(sealed(e, "<!DOCTYPE a><a/>"), v.Doctype)
	alike(sealed(e, st.Edit(st.Sign(plain()), "alice", "admin")), v.BadSignature)
	if got := s.expect(t, sealed(e, st.Sign(st.Draft{Endpoint: "urn:x"}.XML())), v.WrongAudience).Refusal; got.Secret {
		t.Error("a verified assertion's fault is concealed")
	}
	s.Trust = outage{}
	alike(good, v.UnknownIssuer)
	s.expect(t, sealed(st.Encryption{}, st.Sign(plain())), v.KeysUnavailable)
}

func TestEncryptedParts(t *testing.T) {
	ours, theirs := st.Encryption{}, st.Encryption{To: st.Stranger()}
	name := st.Element(plain(), "saml:NameID")
	s := newServer()
	s.expect(t, st.Sign(edited(name, theirs.Encrypt("EncryptedID", name))), v.DecryptionFailed, "EncryptedID")
	s.expect(t, st.Sign(edited(name, st.Encryption{Cipher: cbc}.Encrypt("EncryptedID", name))), v.UnsupportedEncryption, "aes_cbc")
	s.expect(t, st.Sign(edited(name, ours.Encrypt("EncryptedID", "<NameID>x</NameID>"))), v.DecryptionFailed, "does not hold")
	s.expect(t, st.Sign(edited(name, ours.Encrypt("EncryptedID", "<a"))), v.DecryptionFailed)
	s.expect(t, st.Sign(edited(name, ours.Encrypt("EncryptedID", nested(40)))), v.DecryptionFailed, "32 deep")
	inner := ours.Encrypt("EncryptedID", name)
	s.expect(t, st.Sign(st.Draft{Attributes: ours.Encrypt("EncryptedAttribute", st.Attribute("a", slices.Repeat([]string{inner}, 48)...))}.XML()), v.LimitExceeded)

	unverified := s.Explain([]byte(st.Signing{By: st.Stranger()}.Sign(edited(name, inner))), s.delivery)
	if unverified.Claims.Subject != "" {
		t.Error("an EncryptedID was opened before the signature held")
	}

	// xs is declared on the root, where exclusive canonicalization drops it.
	attributes := ours.Encrypt("EncryptedAttribute", st.Edit(st.Attribute("open", "1", inner), "<saml:AttributeValue", `<saml:AttributeValue xs:a=""`)) +
		theirs.Encrypt("EncryptedAttribute", st.Attribute("sealed", "2")) + st.Attribute("id", theirs.Encrypt("EncryptedID", name)) +
		st.Encryption{Cipher: cbc}.Encrypt("EncryptedAttribute", st.Attribute("cbc", "3"))
	report := s.expect(t, st.Sign(st.Edit(st.Draft{Attributes: attributes}.XML(), " ID=", ` xmlns:xs="urn:xs" ID=`)), accepted)
	if want := map[string][]string{"open": {"1", st.Subject}}; !reflect.DeepEqual(report.Claims.Attributes, want) || len(report.Notes) != 2 {
		t.Errorf("got %q and the notes %q", report.Claims.Attributes, report.Notes)
	}
}
