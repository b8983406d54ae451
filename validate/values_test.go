package validate_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestSpacesArePartOfAName(t *testing.T) {
	for _, c := range []struct{ name, written, asName, asValue string }{
		{"a space at the end", "admin ", "admin ", "admin "},
		{"a space at the start", " admin", " admin", " admin"},
		{"a tab", "admin\t", "admin\t", "admin\t"},
		{"a carriage return", "admin&#13;", "admin\r", "admin\r"},
		{"indentation", "\n\t\tadmin\n\t", "admin", "admin"},
		{"a line feed at the end", "admin\n", "admin\n", "admin"},
		{"one at the start", "\nadmin", "\nadmin", "admin"},
		{"one among spaces", " admin \n ", " admin \n ", " admin"},
		{"one inside", "ad\nmin ", "ad\nmin ", "ad\nmin "},
		{"a comment in the indentation", "\n<!-- c --> admin\n", "admin", "admin"},
		{"CDATA", "<![CDATA[admin ]]>", "admin ", "admin "},
	} {
		t.Run(c.name, func(t *testing.T) {
			id := `<saml:NameID xmlns:saml="` + st.Namespace + `">` + c.written + "</saml:NameID>"
			values := []string{c.written, "<saml:NameID>" + c.written + "</saml:NameID>", st.Encryption{}.Encrypt("EncryptedID", id)}
			draft := st.Draft{
				Subject: c.written, Attributes: st.Attribute("uid", values...) + st.Attribute("role", values...), Conditions: st.Delegation(c.written),
				Confirmations: st.Edit(st.Confirmation(c.written, data(time.Minute)), "<saml:NameID", `<saml:NameID Format="urn:client"`),
			}
			s := newServer()
			s.issuer.SubjectAttribute = "uid"
			claims := s.expect(t, st.Signing{}.XMLSec(t, draft.XML()), accepted).Claims
			st.Equal(t, "subject, its attribute, delegate and presenter", fmt.Sprintf("%q", []any{claims.Subject, claims.Attributes["uid"], claims.Delegates, claims.Presenters}),
				fmt.Sprintf("[%[1]q [%[1]q %[1]q %[1]q] [%[1]q] [%[1]q]]", c.asName))
			st.Equal(t, "another attribute", fmt.Sprintf("%q", claims.Attributes["role"]), fmt.Sprintf("[%[1]q %[1]q %[1]q]", c.asValue))

			encrypted := st.Sign(edited(st.Element(plain(), "saml:NameID"), values[2]))
			st.Equal(t, "an encrypted subject", s.expect(t, encrypted, accepted).Claims.Subject, c.asName)
		})
	}
}

func TestAValueWithElements(t *testing.T) {
	const role = `<Role xmlns="urn:hl7-org:v3" code="HCP" codeSystem="1.2.3">`
	for _, c := range []struct{ name, written, want string }{
		{"a NameID", "\n <saml:NameID>x</saml:NameID>\n", "x"},
		{"an HL7 coded value", role + "</Role>", "HCP"},
		{"one with a display text", role + "<originalText>Doctor</originalText></Role>", "HCP"},
		{"one without a code", `<Id xmlns="urn:hl7-org:v3" root="1.2">x</Id>`, ""},
		{"one with a blank code", `<Role xmlns="urn:hl7-org:v3" code=" "/>`, ""},
		{"a code of another namespace", `<Role xmlns="urn:x" code="HCP"/>`, ""},
		{"a foreign NameID", `<NameID>x</NameID>`, ""},
		{"two elements", "<a>ad</a><b>mins</b>", ""},
		{"one element", "<a>admins</a>", ""},
		{"text round an element", "ad<a/>mins", ""},
		{"text beside a NameID", "ad<saml:NameID>mins</saml:NameID>", ""},
		{"two NameIDs", "<saml:NameID>ad</saml:NameID><saml:NameID>mins</saml:NameID>", ""},
		{"markup in a NameID", "<saml:NameID>ad<b>mins</b></saml:NameID>", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			report := newServer().expect(t, st.Sign(st.Draft{Attributes: st.Attribute("a", c.written, "plain")}.XML()), accepted)
			st.Equal(t, "values", strings.Join(report.Claims.Attributes["a"], ","), strings.TrimPrefix(c.want+",plain", ","))
			st.Equal(t, "noted", strings.Contains(fmt.Sprint(report.Notes), `"a" is left out`), c.want == "")
		})
	}
}

func TestNotesAreBounded(t *testing.T) {
	attributes := numbered(100, st.Attribute("a%d", "<b/>"))
	st.Equal(t, "notes", len(newServer().expect(t, st.Sign(st.Draft{Attributes: attributes}.XML()), accepted).Notes), 16)
}

func TestTheNameQualifierIsRead(t *testing.T) {
	xml := st.Draft{Attributes: st.Attribute("id", `<saml:NameID NameQualifier="urn:b">1</saml:NameID>`)}.XML()
	claims := newServer().expect(t, st.Sign(st.Edit(xml, "<saml:NameID ", `<saml:NameID NameQualifier="urn:a " `)), accepted).Claims
	st.Equal(t, "the subject's", claims.SubjectQualifier, "urn:a ")
	st.Equal(t, "the value's", fmt.Sprint(claims.Qualifiers), "map[id:[urn:b]]")
}

func TestAConfirmationThatRepeatsTheSubject(t *testing.T) {
	own := st.Element(plain(), "saml:NameID")
	for _, c := range []struct {
		name, id       string
		namesPresenter bool
	}{
		{"to the letter", own, false},
		{"without the Format", "<saml:NameID>" + st.Subject + "</saml:NameID>", false},
		{"encrypted", st.Encryption{}.Encrypt("EncryptedID", own), false},
		{"with another Format", st.Edit(own, "emailAddress", "entity"), true},
		{"with a NameQualifier of its own", st.Edit(own, " Format", ` NameQualifier="urn:x" Format`), true},
		{"with an SPNameQualifier of its own", st.Edit(own, " Format", ` SPNameQualifier="urn:x" Format`), true},
		{"with a space more", st.Edit(own, st.Subject, st.Subject+" "), true},
	} {
		t.Run(c.name, func(t *testing.T) {
			claims := newServer().expect(t, st.Sign(edited("<saml:SubjectConfirmationData", c.id+"<saml:SubjectConfirmationData")), accepted).Claims
			st.Equal(t, "any client may present it", claims.PresentableBy("app"), !c.namesPresenter)
		})
	}
}
