package validate_test

import (
	"crypto/elliptic"
	"fmt"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	v "github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// In these cases a later rule would refuse too, or seem to, but for another cause.

func TestTheFirstFaultIsTheOneNamed(t *testing.T) {
	withID := func(encrypted string) string { return edited(st.Element(plain(), "saml:NameID"), encrypted) }
	runRules(t, map[string]ruleCase{
		"a NotBefore that is no time":          {window(st.Draft{}, `NotBefore="soon"`), v.MalformedAssertion, "NotBefore"},
		"its only confirmation lasts too long": {st.Draft{Lifetime: 3 * time.Hour}.XML(), v.LifetimeTooLong, "it expires in"},
		"an EncryptedID for another key": {
			withID(st.Encryption{To: st.Stranger()}.Encrypt("EncryptedID", "x")), v.DecryptionFailed, "none of the keys",
		},
		"an EncryptedID with nothing in it": {withID("<saml:EncryptedID/>"), v.DecryptionFailed, "no EncryptedData"},
		"markup in a decrypted NameID": {
			withID(st.Encryption{}.Encrypt("EncryptedID", "<saml:NameID>a<b/></saml:NameID>")), v.DecryptionFailed, "unexpected",
		},
	})
	t.Run("two status codes", func(t *testing.T) {
		s, _ := signingResponses()
		response := st.Edit(st.Response(st.Sign(plain())), "</samlp:Status>", "<samlp:StatusCode/></samlp:Status>")
		s.expect(t, response, v.BadResponse, "more than one StatusCode")
	})
	t.Run("too many encrypted elements beside the assertion", func(t *testing.T) {
		s, _ := signingResponses()
		padding := strings.Repeat(`<EncryptedID xmlns="urn:x"/>`, 33)
		s.expect(t, signedResponse(padding+plain()), v.LimitExceeded, "encrypted elements")
	})
	t.Run("percent-encoded after a byte order mark", func(t *testing.T) {
		newServer().expect(t, "%EF%BB%BF%3Csaml", v.BadXML, "percent-encoded")
	})
}

func TestExplainListsNoRuleThatItCouldNotJudge(t *testing.T) {
	for _, c := range []struct{ name, xml, failed, absent string }{
		{"a document that is no assertion", "<a/>", "document", "structure"},
		{"an assertion with no Subject", st.Sign(without("saml:Subject")), "subject", "confirmation"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, outcomes := newServer(), map[string]string{}
			for _, check := range s.Explain([]byte(c.xml), s.delivery).Checks {
				outcomes[check.Rule] = fmt.Sprint(check.OK)
			}
			st.Equal(t, c.failed, outcomes[c.failed], "false")
			st.Equal(t, c.absent, outcomes[c.absent], "")
		})
	}
}

func TestTheIssuerOfAResponseIsLoggedIfItsAssertionCannotBeRead(t *testing.T) {
	s, _ := signingResponses()
	report := s.expect(t, signedResponse(sealed(st.Encryption{To: st.Stranger()}, plain())), v.DecryptionFailed)
	st.Equal(t, "issuer", report.Claims.Issuer, st.Issuer)
}

func TestOnlyAnAttributeIsTakenFromAnEncryptedAttribute(t *testing.T) {
	other := st.Encryption{}.Encrypt("EncryptedAttribute", `<saml:Other Name="role"><saml:AttributeValue>admin</saml:AttributeValue></saml:Other>`)
	report := newServer().expect(t, st.Sign(st.Draft{Attributes: other}.XML()), accepted)
	st.Equal(t, "attributes", len(report.Claims.Attributes), 0)
}

func TestFriendlyNames(t *testing.T) {
	attributes := `<saml:Attribute Name="urn:mail" FriendlyName="mail"/><saml:Attribute Name="plain"/>`
	report := newServer().expect(t, st.Sign(st.Draft{Attributes: attributes}.XML()), accepted)
	st.Equal(t, "names", fmt.Sprint(report.Claims.FriendlyNames), "map[mail:urn:mail]")
}

func TestAnAppendedKeyThatCannotBeUsedIsLeftOut(t *testing.T) {
	weak := st.EC(elliptic.P224()).PEM()
	lines := strings.Split(strings.TrimSpace(weak), "\n")
	keys := st.Must(v.ParseKeys([]byte(st.IdP().PEM() + strings.Join(lines[1:len(lines)-1], "\n"))))
	st.Equal(t, "keys", len(keys), 1)
	_, err := v.ParseKeys([]byte(st.IdP().PEM() + weak))
	st.Contains(t, fmt.Sprint(err), "P-224 is not supported")
}

func TestWhereSHA1IsUsed(t *testing.T) {
	for want, signing := range map[string]st.Signing{
		"the DigestMethod uses":    {Digest: st.DSig + "sha1"},
		"the SignatureMethod uses": {Method: st.DSig + "rsa-sha1"},
		"both":                     {Method: st.DSig + "rsa-sha1", Digest: st.DSig + "sha1"},
	} {
		t.Run(want, func(t *testing.T) { newServer().expect(t, signing.Sign(plain()), v.WeakAlgorithm, want) })
	}
}
