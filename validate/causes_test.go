package validate_test

import (
	"crypto/elliptic"
	"encoding/base64"
	"fmt"
	"html"
	"net/url"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	v "github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func TestTheDetailNamesTheRealCause(t *testing.T) {
	signed := st.Sign(plain())
	inclusive := func(keyInfo string) string {
		response := st.Signing{C14N: st.Inclusive, KeyInfo: keyInfo}.XMLSec(t, st.Edit(st.Response(plain()), ` ID="_response"`, ""))
		return st.Edit(st.Element(response, "saml:Assertion"), " ID=", ` xmlns:unused="urn:x" ID=`)
	}
	for name, c := range map[string]ruleCase{
		"base64 twice":             {base64.StdEncoding.EncodeToString([]byte(signed)), v.BadXML, "encoded twice"},
		"twice, with a mark":       {st.Encode("\ufeff" + signed), v.BadXML, "encoded twice"},
		"percent-encoded":          {url.QueryEscape(signed), v.BadXML, "percent-encoded"},
		"escaped":                  {html.EscapeString(signed), v.BadXML, "HTML-escaped"},
		"another method":           {st.Sign(edited("cm:bearer", "cm:sender-vouches")), v.NoBearerConfirmation, "cm:sender-vouches"},
		"no ID":                    {edited(` ID="_a"`, ""), v.MalformedAssertion, "has no ID"},
		"no Version":               {edited(` Version="2.0"`, ""), v.UnsupportedVersion, "has no Version"},
		"no IssueInstant":          {edited(` IssueInstant="`+at(0)+`"`, ""), v.MalformedAssertion, "has no IssueInstant"},
		"an empty Issuer":          {edited(st.Issuer, ""), v.MalformedAssertion, "Issuer of the Assertion is empty"},
		"cut out, with no binding": {st.Edit(signed, ` xmlns:saml="`+st.Namespace+`"`, ""), v.UnboundPrefix, "`accept response`"},
		"cut out, inclusive":       {inclusive(""), v.BadSignature, "`accept response`"},
		"the same, no KeyInfo":     {inclusive("-"), v.UnknownKey, "`accept response`"},
	} {
		t.Run(name, func(t *testing.T) { newServer().expect(t, c.xml, c.want, c.detail) })
	}
}

func TestAnInclusiveSignatureInNewSurroundings(t *testing.T) {
	signed := st.Element(st.Signing{C14N: st.Inclusive}.XMLSec(t, plain()), "saml:Assertion")
	encrypted := sealed(st.Encryption{}, signed)
	for name, xml := range map[string]string{
		"wrapped":                    st.Response(signed),
		"encrypted, then wrapped":    st.Response(encrypted),
		"encrypted, beside a prefix": st.Edit(encrypted, "<saml:EncryptedAssertion", `<saml:EncryptedAssertion xmlns:other="urn:x"`),
	} {
		t.Run(name, func(t *testing.T) {
			s := newServer()
			s.TryResponse, s.issuer.AcceptResponse = true, true
			s.expect(t, xml, v.BadSignature, "its canonicalization is inclusive", "use exclusive canonicalization")
		})
	}
}

func TestOnlyTheLenienciesThatWereNeededAreListed(t *testing.T) {
	weak, oldCipher := st.RSA(1024), st.Encryption{Cipher: cbc}
	partial, name := st.Confirmation("", `NotOnOrAfter="`+at(time.Minute)+`"`), st.Element(plain(), "saml:NameID")
	for _, c := range []struct{ name, xml, want string }{
		{"none", st.Sign(plain()), "[]"},
		{"a digest", st.Signing{Digest: st.DSig + "sha1"}.Sign(plain()), "[sha1]"},
		{"a key", st.Signing{By: weak}.Sign(plain()), "[rsa_1024]"},
		{"a cipher", sealed(oldCipher, st.Sign(plain())), "[aes_cbc]"},
		{"that of a part", st.Sign(edited(name, oldCipher.Encrypt("EncryptedID", name))), "[aes_cbc]"},
		{"a Response", signedResponse(st.Sign(plain())), "[response]"},
		{"its signature", st.Signing{By: weak}.Sign(st.ResponseBy(st.Issuer, plain())), "[rsa_1024 signed_response]"},
		{"a reference", whole(plain(), st.Signing{}).Sign(plain()), "[empty_reference]"},
		{"a confirmation", st.Sign(st.Draft{Confirmations: partial}.XML()), "[partial_confirmation]"},
		{"one beside a whole one", st.Sign(st.Draft{Confirmations: partial + st.Confirmation("", data(time.Minute))}.XML()), "[]"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newServer()
			s.TryCBC, s.TrySignedResponse, *s.issuer = true, true, v.Issuer{
				Keys: keysOf(st.IdP(), weak), AcceptSHA1: true, AcceptRSA1024: true, AcceptCBC: true, AcceptResponse: true,
				AcceptSignedResponse: true, AcceptPartialConfirmation: true, AcceptEmptyReference: true,
			}
			st.Equal(t, "leniencies", fmt.Sprint(s.expect(t, c.xml, accepted).Leniencies), c.want)
		})
	}
	s, _ := signingResponses()
	st.Equal(t, "the word that implies response", fmt.Sprint(s.expect(t, st.Response(st.Sign(plain())), accepted).Leniencies), "[signed_response]")
}

func TestExplainNamesTheAlgorithms(t *testing.T) {
	for want, signing := range map[string]st.Signing{
		"RSA with SHA-256, a digest by SHA-512, and exclusive canonicalization, by a key of 2048 bits": {Digest: st.XMLEnc + "sha512"},
		"ECDSA with SHA-256, a digest by SHA-256, and exclusive canonicalization, by a key on P-384":   {By: st.EC(elliptic.P384())},
		"HMAC with SHA-256, a digest by SHA-256, and exclusive canonicalization, by a shared secret":   {Secret: secret},
	} {
		s := trusting(signing)
		st.Contains(t, fmt.Sprint(s.Explain([]byte(signing.Sign(plain())), s.delivery).Checks), want)
	}
}

func TestExplainNamesOlderChoices(t *testing.T) {
	s := newServer()
	s.TryCBC, s.issuer.AcceptCBC = true, true
	xml := sealed(st.Encryption{Cipher: st.XMLEnc + "aes256-cbc"}, st.Signing{C14N: st.Inclusive}.XMLSec(t, plain()))
	st.Contains(t, fmt.Sprint(s.Explain([]byte(xml), s.delivery).Checks), "from AES-256-CBC", "and inclusive canonicalization")
}

func TestExplainShowsWhatIsInsideARefusedResponse(t *testing.T) {
	for _, xml := range []string{st.Response(st.Sign(plain())), signedResponse(plain()), st.Response(sealed(st.Encryption{}, plain()))} {
		s := newServer()
		st.Equal(t, "to a sender", s.expect(t, xml, v.ResponseNotAccepted).Claims.Subject, "")
		st.Equal(t, "to the operator", s.Explain([]byte(xml), s.delivery).Claims.Subject, st.Subject)
	}
}
