package validate_test

import (
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"errors"
	"math/big"
	"slices"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	v "github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

const secret = "thirty-two bytes of test secret!" //nolint:gosec // Made up for the test.

func trusting(signing st.Signing) *server {
	s := newServer()
	if signing.By != nil {
		s.issuer.Keys = keysOf(st.Stranger(), signing.By)
	}
	if signing.Secret != "" {
		s.issuer.Keys = append(s.issuer.Keys, st.Must(v.NewSecret([]byte(signing.Secret))))
	}
	return s
}

func signatureValue(xml string) string {
	element := st.Element(xml, "ds:SignatureValue")
	return element[len("<ds:SignatureValue>"):strings.LastIndexByte(element, '<')]
}

// expectOnlyIntact also shows that the signature is what got it accepted.
func (s *server) expectOnlyIntact(t *testing.T, xml string) {
	t.Helper()
	s.expect(t, xml, accepted)
	s.expect(t, st.Edit(xml, "alice", "alicE"), v.BadSignature, "changed after signing")
	value := st.Must(base64.StdEncoding.DecodeString(signatureValue(xml)))
	value[len(value)-1] ^= 1
	if report := s.Judge([]byte(st.Edit(xml, signatureValue(xml), base64.StdEncoding.EncodeToString(value))), s.delivery); report.Verified {
		t.Error("a changed SignatureValue is verified")
	}
}

func TestAlgorithmsOfXMLSec(t *testing.T) {
	digests := map[string]string{"sha1": st.DSig + "sha1", "sha256": st.XMLEnc + "sha256", "sha384": st.More + "sha384", "sha512": st.XMLEnc + "sha512"}
	for name, signing := range map[string]st.Signing{
		"rsa": {}, "hmac": {Secret: secret},
		"ecdsa/P-256": {By: st.EC(elliptic.P256())}, "ecdsa/P-384": {By: st.EC(elliptic.P384())}, "ecdsa/P-521": {By: st.EC(elliptic.P521())},
	} {
		for hash, digest := range digests {
			t.Run(name+"/"+hash, func(t *testing.T) {
				family, _, _ := strings.Cut(name, "/")
				signing.Method, signing.Digest = st.More+family+"-"+hash, digest
				if hash == "sha1" && family != "ecdsa" {
					signing.Method = st.DSig + family + "-sha1"
				}
				s, xml := trusting(signing), signing.XMLSec(t, plain())
				if hash == "sha1" {
					s.expect(t, xml, v.WeakAlgorithm, "accept sha1")
					s.issuer.AcceptSHA1 = true
				}
				s.expectOnlyIntact(t, xml)
			})
		}
	}
}

func TestPSS(t *testing.T) {
	parameters := func(inner string) string {
		return `<p:RSAPSSParams xmlns:p="` + st.More2007 + `">` + inner + `</p:RSAPSSParams>`
	}
	sha512 := `<ds:DigestMethod Algorithm="` + st.XMLEnc + `sha512"/>`
	mask := `<p:MaskGenerationFunction Algorithm="` + st.More2007 + `MGF1">` + sha512 + `</p:MaskGenerationFunction>`
	for _, name := range []string{"sha256-rsa-MGF1", "sha384-rsa-MGF1", "sha512-rsa-MGF1", "rsa-pss"} {
		newServer().expectOnlyIntact(t, st.Signing{Method: st.More2007 + name}.Sign(plain()))
	}
	for inner, want := range map[string]v.Reason{
		sha512 + mask + "<p:SaltLength>64</p:SaltLength>": accepted,
		"<p:SaltLength>20</p:SaltLength>":                 v.BadSignature,
		"<p:SaltLength>-1</p:SaltLength>":                 v.MalformedSignature,
		sha512 + sha512:                                   v.MalformedSignature,
		mask:                                              v.UnsupportedAlgorithm,
	} {
		newServer().expect(t, st.Signing{Method: st.More2007 + "rsa-pss", Parameters: parameters(inner)}.Sign(plain()), want)
	}
}

func TestCanonicalizationsOfXMLSec(t *testing.T) {
	// Unused, inherited, undone and re-declared namespaces; attributes whose
	// order by prefix, by name and by namespace all differ; a comment.
	assertion := st.Edit(st.Draft{Attributes: st.Attribute("a", `<x xmlns=""><y xmlns="urn:y"><z xmlns=""/></y></x><w/>`)}.XML(),
		` ID=`, ` xmlns="urn:default" xmlns:xs="urn:xs" xmlns:b="urn:1" xmlns:a="urn:2" a:a="1" b:z="2" xml:lang="en" ID=`,
		"<saml:Subject>", `<saml:Subject xmlns:xs="urn:xs"><!-- a comment --><?target data?>`)
	inResponse := func(xml string) string {
		return st.Edit(st.Response(xml), ` ID="_response"`, ` xmlns:outer="urn:outer" xml:space="preserve" xml:id="r"`)
	}
	for _, signing := range []st.Signing{
		{C14N: st.Exclusive}, {C14N: st.Exclusive + "WithComments"},
		{C14N: st.Inclusive}, {C14N: st.Inclusive + "#WithComments"}, {C14N: st.C14N11}, {C14N: st.C14N11 + "#WithComments"},
		{PrefixList: "xs"}, {PrefixList: "#default"}, {PrefixList: "#default xs outer absent"},
		{Edits: []string{`<ds:Transform Algorithm="` + st.Exclusive + `"></ds:Transform>`, ""}},
	} {
		t.Run(signing.C14N+signing.PrefixList, func(t *testing.T) {
			signing.Edits = append(signing.Edits, "<ds:Reference", "<!-- signed or not --><ds:Reference")
			s := newServer()
			s.TryResponse, s.issuer.AcceptResponse = true, true
			signed := signing.XMLSec(t, assertion)
			s.expectOnlyIntact(t, signed)
			s.expectOnlyIntact(t, signing.XMLSec(t, inResponse(assertion)))
			s.expect(t, st.Edit(signed, "a comment", "another"), accepted)
			want := accepted
			if strings.HasSuffix(signing.C14N, "WithComments") {
				want = v.BadSignature
			}
			s.expect(t, st.Edit(signed, "signed or not", "changed"), want)
		})
	}
}

func TestKeyInfoOnlyOrdersTheKeys(t *testing.T) {
	for _, keyInfo := range []string{
		"", "-", st.Stranger().KeyInfo(), st.Server().KeyInfo(), "<ds:KeyInfo><ds:KeyName>k</ds:KeyName></ds:KeyInfo>",
		"<ds:KeyInfo><ds:X509Data><ds:X509Certificate>?</ds:X509Certificate></ds:X509Data></ds:KeyInfo>",
		`<ds:KeyInfo><ds:RetrievalMethod URI="file:///etc/passwd"/></ds:KeyInfo><ds:Object><saml:EncryptedID/></ds:Object>`,
	} {
		signing := st.Signing{By: st.IdP(), KeyInfo: keyInfo}
		s := trusting(signing)
		s.expect(t, signing.Sign(plain()), accepted)
		if first := s.issuer.Keys[0]; first.SHA256 != keysOf(st.Stranger())[0].SHA256 {
			t.Error("the issuer's own keys were reordered")
		}
	}
}

func TestWeakKeysAndDigests(t *testing.T) {
	small := st.Signing{By: st.RSA(1024)}
	s := trusting(small)
	s.expect(t, small.Sign(plain()), v.WeakAlgorithm, "accept rsa_1024")
	s.issuer.AcceptRSA1024 = true
	s.expect(t, small.Sign(plain()), accepted)
	newServer().expect(t, st.Signing{Digest: st.DSig + "sha1"}.Sign(plain()), v.WeakAlgorithm)
	newServer().expect(t, st.Signing{Method: st.DSig + "rsa-sha1"}.Sign(plain()), v.WeakAlgorithm)

	modulus := func(bits uint) *rsa.PublicKey {
		return &rsa.PublicKey{N: new(big.Int).Lsh(big.NewInt(1), bits-1), E: 65537}
	}
	edwards, _, _ := ed25519.GenerateKey(rand.Reader)
	for want, key := range map[string]any{"1023 bits": modulus(1023), "16385 bits": modulus(16385), "P-224": st.EC(elliptic.P224()).Key.Public(), "ed25519": edwards} {
		if _, err := v.ParseKeys(st.Must(x509.MarshalPKIXPublicKey(key))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", want, err)
		}
	}
	for want, text := range map[string]string{"shorter": "fifteen bytes!!", "no secret": st.IdP().PEM()} {
		if _, err := v.NewSecret([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", want, err)
		}
	}
	if _, err := v.ParseKeys([]byte("no key!")); err == nil {
		t.Error("text was taken for a key")
	}
}

func TestExpiredCertificateStillHoldsItsKey(t *testing.T) {
	old := st.Signing{By: st.Certify(st.IdP().Key, st.Noon().Add(-1000*time.Hour))}
	s := trusting(old)
	s.expect(t, old.Sign(plain()), accepted)
	if got := s.issuer.Keys[1].NotAfter; !got.Equal(st.Noon().Add(-1000 * time.Hour)) {
		t.Errorf("NotAfter is %s", got)
	}
}

func TestSignatureHints(t *testing.T) {
	s := newServer()
	s.expect(t, st.Signing{By: st.Stranger()}.Sign(plain()), v.UnknownKey, "not configured (SHA-256 "+st.Stranger().Fingerprint())
	s.expect(t, st.Signing{By: st.Stranger(), KeyInfo: "-"}.Sign(plain()), v.UnknownKey, "names no certificate")
	s.expect(t, strings.ReplaceAll(st.Sign(plain()), "><", ">\n<"), v.BadSignature, "reformatted")
	s.expect(t, st.Signing{Secret: secret}.Sign(plain()), v.BadSignature, "hmac_secret")
	s.expect(t, plain(), v.Unsigned, "sign assertions")

	curved := st.Signing{By: st.EC(elliptic.P256())}
	xml := curved.Sign(plain())
	joined := st.Must(base64.StdEncoding.DecodeString(signatureValue(xml)))
	der := st.Must(asn1.Marshal([]*big.Int{new(big.Int).SetBytes(joined[:32]), new(big.Int).SetBytes(joined[32:])}))
	trusting(curved).expect(t, st.Edit(xml, signatureValue(xml), base64.StdEncoding.EncodeToString(der)), v.BadSignature, "DER")
}

func TestECDSAWithoutLeadingZeros(t *testing.T) {
	const size = 66
	curved := st.Signing{By: st.EC(elliptic.P521())}
	var xml string
	var r, s []byte
	for r == nil || r[0] != 0 || s[0] != 0 { // one signature in four
		xml = curved.Sign(plain())
		joined := st.Must(base64.StdEncoding.DecodeString(signatureValue(xml)))
		r, s = joined[:size], joined[size:]
	}
	for _, c := range []struct {
		name  string
		value []byte
		want  v.Reason
	}{
		{"both whole", slices.Concat(r, s), accepted},
		{"both short, as Java 8 writes them", slices.Concat(r[1:], s[1:]), accepted},
		{"only r short", slices.Concat(r[1:], s), v.BadSignature},
		{"only s short", slices.Concat(r, s[1:]), v.BadSignature},
		{"both too long", slices.Concat([]byte{0}, r, []byte{0}, s), v.BadSignature},
		{"both zero", []byte{0, 0}, v.BadSignature},
	} {
		t.Run(c.name, func(t *testing.T) {
			trusting(curved).expect(t, st.Edit(xml, signatureValue(xml), base64.StdEncoding.EncodeToString(c.value)), c.want)
		})
	}
}

type outage struct{}

func (outage) Issuer(string, time.Time) (*v.Issuer, error) { return nil, errors.New("no copy") }

func TestSenderCannotTellWhomWeTrust(t *testing.T) {
	s, unknown := newServer(), st.Draft{Issuer: "urn:unknown"}.XML()
	messages := map[string]bool{}
	for want, xml := range map[v.Reason]string{
		v.UnknownIssuer: st.Sign(unknown), v.UnknownKey: st.Signing{By: st.Stranger(), Digest: st.DSig + "sha1"}.Sign(plain()),
		v.BadSignature: st.Edit(st.Sign(plain()), "alice", "bob"), v.DecryptionFailed: st.Encryption{To: st.Stranger()}.Encrypt("EncryptedAssertion", "x"),
	} {
		messages[s.expect(t, xml, want).Refusal.Message] = true
	}
	if len(messages) != 1 || messages[""] {
		t.Errorf("the messages differ: %v", messages)
	}
	s.expect(t, unknown, v.Unsigned)
	if message := s.expect(t, st.Sign(st.Draft{Endpoint: "urn:x"}.XML()), v.WrongAudience).Refusal.Message; !strings.Contains(message, "audience") {
		t.Errorf("a verified assertion's sender is told %q", message)
	}
	s.Trust = outage{}
	s.expect(t, st.Sign(plain()), v.KeysUnavailable, "no copy")
}

func TestCornersOfInclusiveCanonicalization(t *testing.T) {
	for _, c14n := range []string{st.Inclusive, st.C14N11} {
		for _, inherited := range []string{`xml:foo="1"`, `xml:lang="en" xml:space="preserve"`, `xml:base="urn:x"`, `xml:id="x"`} {
			newServer().expect(t, st.Signing{C14N: c14n}.XMLSec(t, edited(" ID=", " "+inherited+" ID=")), accepted)
		}
	}
	signed := st.Signing{C14N: st.Inclusive}.XMLSec(t, plain())
	newServer().expect(t, st.Edit(signed, "<ds:SignedInfo", "<ds:SignedInfo xmlns:a\u1680b='urn:x'"), v.BadSignature, "prefix holds a space")
	newServer().expect(t, st.Edit(signed, "<saml:Subject", "<saml:Subject xmlns:a\u1680b='urn:x'"), v.BadSignature, "prefix holds a space")
}
