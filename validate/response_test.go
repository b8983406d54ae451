package validate_test

import (
	"fmt"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	v "github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

const otherIssuer = "urn:other"

// signingResponses trusts the usual issuer, and another whose key is Stranger's,
// each to sign only its Responses.
func signingResponses() (*server, *v.Issuer) {
	s, other := newServer(), &v.Issuer{Keys: keysOf(st.Stranger()), AcceptSignedResponse: true}
	s.TrySignedResponse, s.issuer.AcceptSignedResponse, s.Trust.(v.Issuers)[otherIssuer] = true, true, other
	return s, other
}

func signedResponse(content string) string { return st.Sign(st.ResponseBy(st.Issuer, content)) }

func othersResponse(content string) string {
	return st.Signing{By: st.Stranger()}.Sign(st.ResponseBy(otherIssuer, content))
}

func TestASignedResponseNeedsItsOption(t *testing.T) {
	const option = "`accept signed_response`"
	s, xml := newServer(), st.Signing{}.XMLSec(t, st.ResponseBy(st.Issuer, plain()))
	s.expect(t, xml, v.ResponseNotAccepted, option)
	s.TryResponse, s.issuer.AcceptResponse = true, true
	s.expect(t, xml, v.OnlyResponseSigned, option)
	s.TrySignedResponse = true // for another issuer
	st.Equal(t, "verified", s.expect(t, xml, v.OnlyResponseSigned, option).Verified, false)
	s.expect(t, signedResponse(sealed(st.Encryption{}, plain())), v.OnlyResponseSigned, option)
	s.TryResponse, s.issuer.AcceptResponse, s.issuer.AcceptSignedResponse = false, false, true
	s.expectOnlyIntact(t, xml)
}

func TestSignedResponse(t *testing.T) {
	gcm, broken := st.Encryption{}, func(xml string) string { return st.Edit(xml, ` ID="_response"`, ` ID="_response" a=""`) }
	inherits := func(xml string) string { return st.Edit(xml, ` xmlns:saml="`+st.Namespace+`"`, "") }
	for _, c := range []struct {
		name, xml string
		want      v.Reason
		detail    string
	}{
		{"plain", signedResponse(inherits(plain())), accepted, ""},
		{"encrypted", signedResponse(gcm.XMLSec(t, "EncryptedAssertion", inherits(plain()))), accepted, ""},
		{"with an encrypted ID", signedResponse(edited(st.Element(plain(), "saml:NameID"), gcm.Encrypt("EncryptedID", st.Element(plain(), "saml:NameID")))), accepted, ""},
		{"only the assertion is signed", st.Response(st.Sign(plain())), accepted, ""},
		{"both are signed", signedResponse(st.Sign(plain())), accepted, ""},
		{"both are signed, encrypted", signedResponse(sealed(gcm, st.Sign(plain()))), accepted, ""},
		{"a signed assertion does not need the Response", broken(signedResponse(st.Sign(plain()))), accepted, ""},
		{"nor does an encrypted one", broken(signedResponse(sealed(gcm, st.Sign(plain())))), accepted, ""},
		{"a bad signature on the assertion", signedResponse(st.Edit(st.Sign(plain()), "alice", "admin")), v.BadSignature, ""},
		{"a bad one on an encrypted assertion", signedResponse(sealed(gcm, st.Edit(st.Sign(plain()), "alice", "admin"))), v.BadSignature, ""},
		{"neither is signed", st.ResponseBy(st.Issuer, plain()), v.Unsigned, ""},
		{"the assertion alone", plain(), v.Unsigned, ""},
		{"the encrypted assertion alone", sealed(gcm, plain()), v.Unsigned, ""},
		{"changed", broken(signedResponse(plain())), v.BadSignature, "of the Response"},
		{"changed, encrypted", broken(signedResponse(sealed(gcm, plain()))), v.BadSignature, "of the Response"},
		{"changed, and nonsense inside", broken(signedResponse(sealed(gcm, "x"))), v.BadSignature, "of the Response"},
		{"nonsense inside", signedResponse(sealed(gcm, "x")), v.DecryptionFailed, ""},
		{"by another's key", st.Signing{By: st.Stranger()}.Sign(st.ResponseBy(st.Issuer, plain())), v.UnknownKey, ""},
		{"by an unknown issuer", st.Sign(st.ResponseBy("urn:unknown", plain())), v.UnknownIssuer, ""},
		{"round another's assertion", othersResponse(plain()), v.IssuerMismatch, otherIssuer},
		{"without an Issuer", st.Edit(signedResponse(plain()), "<saml:Issuer>"+st.Issuer+"</saml:Issuer>", ""), v.OnlyResponseSigned, "no Issuer"},
		{"markup in its Issuer", st.Sign(st.ResponseBy(st.Issuer+"<a/>", plain())), v.OnlyResponseSigned, "unexpected"},
		{"SHA-1", st.Signing{Digest: st.DSig + "sha1"}.Sign(st.ResponseBy(st.Issuer, plain())), v.WeakAlgorithm, "accept sha1"},
		{"an empty Reference", st.Signing{Edits: []string{"#_response", ""}}.Sign(st.ResponseBy(st.Issuer, plain())), v.MalformedSignature, ""},
		{"a failure", st.Sign(st.Edit(st.ResponseBy(st.Issuer, plain()), "status:Success", "status:Responder")), v.BadResponse, "Responder"},
		{"no ID on the assertion", signedResponse(edited(` ID="_a"`, "")), v.MalformedAssertion, "ID"},
		{"the assertion's rules hold", signedResponse(st.Draft{Endpoint: "urn:x"}.XML()), v.WrongAudience, ""},
		{"too many encrypted parts", signedResponse(holding(strings.Repeat("<saml:EncryptedID/>", 33))), v.LimitExceeded, "32 encrypted"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, _ := signingResponses()
			if claims := s.expect(t, c.xml, c.want, c.detail).Claims; c.want == accepted {
				st.Equal(t, "claims", fmt.Sprintln(claims.ID, claims.Issuer, claims.Subject), fmt.Sprintln("_a", st.Issuer, st.Subject))
			}
		})
	}
}

func TestSignatureWrappingOfAResponse(t *testing.T) {
	genuine, forgery := signedResponse(plain()), st.Draft{ID: "_b", Subject: "admin"}.XML()
	signature := st.Element(genuine, "ds:Signature")
	holding := func(xml string) string {
		return st.Edit(signature, "</ds:Signature>", "<ds:Object>"+xml+"</ds:Object></ds:Signature>")
	}
	forged := func(id, afterIssuer string) string {
		return st.Edit(st.ResponseBy(st.Issuer, forgery), "_response", id, "</saml:Issuer>", "</saml:Issuer>"+afterIssuer)
	}
	failure := st.Sign(st.Edit(st.ResponseBy(st.Issuer, ""), "status:Success", "status:Responder"))
	for _, c := range []struct {
		name, xml string
		want      v.Reason
	}{
		{"the assertion is swapped", st.Edit(genuine, plain(), forgery), v.BadSignature},
		{"a forgery comes first", st.Edit(genuine, plain(), forgery+plain()), v.BadResponse},
		{"an encrypted forgery comes second", st.Edit(genuine, plain(), plain()+sealed(st.Encryption{}, forgery)), v.BadResponse},
		{"the genuine one is in Object", forged("_other", holding(genuine)), v.MalformedSignature},
		{"the same, under one ID", forged("_response", holding(genuine)), v.BadSignature},
		{"the genuine one is in Extensions", forged("_other", "<samlp:Extensions>"+genuine+"</samlp:Extensions>"), v.Unsigned},
		{"the same, with its signature moved out", forged("_response", signature+"<samlp:Extensions>"+st.ResponseBy(st.Issuer, plain())+"</samlp:Extensions>"), v.BadSignature},
		{"a signed failure is filled", st.Edit(failure, "status:Responder", "status:Success", "</samlp:Response>", forgery+"</samlp:Response>"), v.BadSignature},
		{"the only assertion is in Object", st.Edit(signedResponse(""), "</ds:Signature>", "<ds:Object>"+forgery+"</ds:Object></ds:Signature>"), v.BadResponse},
		{"an assertion's signature is put on it", forged("_a", st.Element(st.Sign(plain()), "ds:Signature")), v.BadSignature},
		{"its signature is put on an assertion", st.Edit(forgery, `"_b"`, `"_response"`, "</saml:Issuer>", "</saml:Issuer>"+signature), v.BadSignature},
		{"two signatures", st.Edit(genuine, signature, signature+signature), v.MalformedSignature},
		{"a forgery in Object is not read", st.Edit(genuine, signature, holding(forgery)), accepted},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, _ := signingResponses()
			if report := s.expect(t, c.xml, c.want); report.Verified {
				st.Equal(t, "subject", report.Claims.Subject, st.Subject)
			}
		})
	}
}

func TestAResponseRoundAnothersCiphertextRevealsNothing(t *testing.T) {
	for _, c := range []struct {
		name, plain string
		want        v.Reason
	}{
		{"a good assertion", plain(), v.IssuerMismatch},
		{"an expired one", st.Draft{Now: st.Noon().AddDate(-1, 0, 0)}.XML(), v.IssuerMismatch},
		{"a malformed one", twice("saml:Subject"), v.MalformedAssertion},
		{"another version", edited(`"2.0"`, `"2.1"`), v.UnsupportedVersion},
		{"another element", "<a/>", v.NotAnAssertion},
		{"a DOCTYPE", "<!DOCTYPE a><a/>", v.Doctype},
		{"no XML", "\x80", v.DecryptionFailed},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, other := signingResponses()
			s.TryCBC, other.AcceptCBC = true, true
			report := s.expect(t, othersResponse(sealed(st.Encryption{Cipher: cbc}, c.plain)), c.want)
			st.Equal(t, "the sender is told", report.Refusal.Message, "the assertion could not be verified")
			st.Equal(t, "concealed", report.Refusal.Secret && !report.Verified && report.Claims.Subject == "", true)
		})
	}
}

func TestCBCInASignedResponseNeedsThatIssuersAccept(t *testing.T) {
	s, other := signingResponses()
	s.TryCBC, other.AcceptCBC = true, true
	xml := signedResponse(sealed(st.Encryption{Cipher: cbc}, plain()))
	st.Equal(t, "decrypted", s.expect(t, xml, v.UnsupportedEncryption, "accept aes_cbc").Claims.ID != "", false)
	s.issuer.AcceptCBC = true
	s.expect(t, xml, accepted)
}

func TestAnUnsignedBindingOfAResponseChangesNoValue(t *testing.T) {
	xml := signedResponse(sealed(st.Encryption{}, st.Draft{Attributes: st.Attribute("a", `<x:NameID code="admin">user</x:NameID>`, "other")}.XML()))
	for _, namespace := range []string{st.Namespace, "urn:hl7-org:v3"} {
		s, _ := signingResponses()
		claims := s.expect(t, st.Edit(xml, " ID=", ` xmlns:x="`+namespace+`" ID=`), accepted).Claims
		st.Equal(t, "with "+namespace, fmt.Sprint(claims.Attributes), "map[a:[other]]")
	}
}

func TestAResponseDoesNotShowWhomWeTrust(t *testing.T) {
	s, _ := signingResponses()
	for _, content := range []string{plain(), sealed(st.Encryption{}, plain()), "<saml:EncryptedAssertion/>"} {
		told := func(issuer string) string {
			return s.Judge([]byte(st.Signing{By: st.Server()}.Sign(st.ResponseBy(issuer, content))), s.delivery).Refusal.Message
		}
		st.Equal(t, "the message", told(st.Issuer), told("urn:unknown"))
	}
}

func TestAPlaintextMayUseTheUnsignedBindingsOfAResponse(t *testing.T) {
	const ds, xsi = ` xmlns:ds="` + st.DSig + `"`, ` xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"`
	for _, c := range []struct{ name, plain, declaration string }{
		{"for its own signature", st.Sign(plain()), ds},
		{"for the type of a condition", st.Draft{Conditions: st.Delegation("app")}.XML(), xsi},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, _ := signingResponses()
			bare := strings.ReplaceAll(st.Edit(c.plain, c.declaration, ""), c.declaration, "")
			s.expect(t, st.Edit(signedResponse(sealed(st.Encryption{}, bare)), " ID=", c.declaration+" ID="), accepted)
		})
	}
}

func TestASignedDestinationStandsInForTheRecipient(t *testing.T) {
	partial := edited(` Recipient="`+st.Endpoint+`"`, "")
	for _, c := range []struct {
		name, assertion, destination string
		want                         v.Reason
	}{
		{"ours", partial, st.Endpoint, accepted},
		{"another's", partial, "https://other.example/acs", v.WrongRecipient},
		{"another's, and no confirmation data", without("saml:SubjectConfirmationData"), "https://other.example/acs", v.WrongRecipient},
		{"beside a Recipient of ours", plain(), "https://other.example/acs", accepted},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, _ := signingResponses()
			s.issuer.AcceptPartialConfirmation = true
			s.expect(t, st.Sign(st.Edit(st.ResponseBy(st.Issuer, c.assertion), " ID=", ` Destination="`+c.destination+`" ID=`)), c.want)
		})
	}
}
