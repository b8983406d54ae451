package validate_test

import (
	"fmt"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	v "github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Exclusive canonicalization does not sign a declaration that only a plaintext uses.
func TestAnUnsignedBindingChangesNoValue(t *testing.T) {
	const hl7, xsi = "urn:hl7-org:v3", "http://www.w3.org/2001/XMLSchema-instance"
	sealedID := strings.ReplaceAll(st.Edit(st.Encryption{}.Encrypt("EncryptedID", "<saml:NameID>bob</saml:NameID>"), ` xmlns:saml="`+st.Namespace+`"`, ""), "saml:", "x:")
	for _, c := range []struct{ name, plain, want string }{
		{"a type", st.Edit(st.Attribute("a", "user"), "<saml:AttributeValue", `<saml:AttributeValue x:type="string"`), "[user]"},
		{"the attribute's own prefix", strings.ReplaceAll(st.Attribute("a", "<saml:NameID>user</saml:NameID>"), "saml:", "x:"), "[user]"},
		{"text or a code", st.Attribute("a", `<x:NameID code="admin">user</x:NameID>`, "other"), "[other]"},
		{"a name or its ciphertext", st.Attribute("a", sealedID, "other"), "[other]"},
		{"declared in the plaintext", st.Attribute("a", `<x:Role xmlns:x="`+hl7+`" code="user"/>`), "[user]"},
	} {
		t.Run(c.name, func(t *testing.T) {
			signed := st.Sign(st.Draft{Attributes: st.Encryption{}.Encrypt("EncryptedAttribute", c.plain)}.XML())
			for _, declaration := range []string{"", `xmlns:x="` + xsi + `"`, `xmlns:x="` + hl7 + `"`, `xmlns:x="` + st.Namespace + `"`} {
				claims := newServer().expect(t, st.Edit(signed, " ID=", " "+declaration+" ID="), accepted).Claims
				st.Equal(t, "with "+declaration, fmt.Sprint(claims.Attributes["a"]), c.want)
			}
		})
	}
}

func TestASignedBindingWins(t *testing.T) {
	// The wrappers have a prefix of their own, so that saml can be bound anew on them.
	wrapped := func(name, plain string) string {
		return strings.NewReplacer("saml:", "w:", "xmlns:saml", "xmlns:w").Replace(st.Encryption{}.Encrypt(name, plain))
	}
	name := st.Element(plain(), "saml:NameID")
	xml := st.Edit(st.Draft{Attributes: wrapped("EncryptedAttribute", st.Attribute("a", "<saml:NameID>user</saml:NameID>"))}.XML(), name, wrapped("EncryptedID", name))
	claims := newServer().expect(t, strings.ReplaceAll(st.Sign(xml), " xmlns:w=", ` xmlns:saml="urn:hl7-org:v3" xmlns:w=`), accepted).Claims
	st.Equal(t, "claims", fmt.Sprintln(claims.Subject, claims.Attributes), st.Subject+" map[a:[user]]\n")
}

func TestAnUnsignedBindingServesAnEncryptedID(t *testing.T) {
	signed := st.Sign(edited(st.Element(plain(), "saml:NameID"), st.Encryption{}.Encrypt("EncryptedID", "<x:NameID>bob</x:NameID>")))
	st.Equal(t, "subject", newServer().expect(t, st.Edit(signed, " ID=", ` xmlns:x="`+st.Namespace+`" ID=`), accepted).Claims.Subject, "bob")
	newServer().expect(t, st.Edit(signed, " ID=", ` xmlns:x="urn:x" ID=`), v.DecryptionFailed, "does not hold")
	newServer().expect(t, signed, v.DecryptionFailed, "unbound")
}

// An issuer with CBC chooses the first block of a plaintext under another
// issuer's key. It must learn nothing from what becomes of it.
func TestEveryFailureOfAnEncryptedPartLooksTheSame(t *testing.T) {
	forger := st.Encryption{Cipher: cbc}
	inUTF16 := func(ascii string) string { return strings.Join(strings.Split(ascii, ""), "\x00") + "\x00" }
	for _, c := range []struct {
		name  string
		by    st.Encryption
		plain string
	}{
		{"for another key", st.Encryption{Cipher: cbc, To: st.Stranger()}, "x"},
		{"not UTF-8", forger, "\x80\x81"},
		{"a NameID in UTF-16", forger, inUTF16("<saml:NameID>alice</saml:NameID>")},
		{"an Attribute in UTF-16, with a mark", forger, "\xff\xfe" + inUTF16(`<saml:Attribute Name="a"/>`)},
		{"not XML", forger, "x"},
		{"cut short", forger, "<a"},
		{"a DOCTYPE", forger, "<!DOCTYPE a><a/>"},
		{"an unbound prefix", forger, "<x:a/>"},
		{"too deep", forger, nested(40)},
		{"another element", forger, "<a/>"},
		{"an empty NameID", forger, "<saml:NameID/>"},
		{"markup in a NameID", forger, "<saml:NameID><a/></saml:NameID>"},
		{"an Attribute without a Name", forger, "<saml:Attribute/>"},
		{"a foreign value", forger, `<saml:Attribute Name="a"><b/></saml:Attribute>`},
		{"a whole assertion", st.Encryption{}, st.Sign(plain())},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, id := newServer(), c.by.Encrypt("EncryptedID", c.plain)
			s.issuer.AcceptCBC, s.issuer.AcceptNoNameID = true, true
			for _, attributes := range []string{c.by.Encrypt("EncryptedAttribute", c.plain), st.Attribute("a", "b", id)} {
				report := s.expect(t, st.Sign(st.Draft{Attributes: attributes}.XML()), accepted)
				st.Equal(t, "attributes", len(report.Claims.Attributes), 0)
				st.Contains(t, fmt.Sprint(report.Notes), "counts as absent")
			}
			for _, xml := range []string{
				edited(st.Element(plain(), "saml:NameID"), id),
				edited("<saml:SubjectConfirmationData", id+"<saml:SubjectConfirmationData"),
				st.Edit(st.Draft{Conditions: st.Delegation("app")}.XML(), "<saml:NameID>app</saml:NameID>", id),
			} {
				refusal := s.expect(t, st.Sign(xml), v.DecryptionFailed).Refusal
				st.Equal(t, "the sender is told", fmt.Sprint(refusal.Message, ", secret ", refusal.Secret), "the assertion could not be verified, secret true")
			}
		})
	}
}
