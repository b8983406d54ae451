package samltest

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"strings"
	"time"
)

// What an assertion says unless a test changes it.
const (
	Issuer   = "https://idp.example.com"
	Endpoint = "https://as.example.com/oauth/token"
	Subject  = "alice@example.com"

	Namespace = "urn:oasis:names:tc:SAML:2.0:assertion"
	Bearer    = "urn:oasis:names:tc:SAML:2.0:cm:bearer"           //nolint:gosec // A name, not a credential.
	Password  = "urn:oasis:names:tc:SAML:2.0:ac:classes:Password" //nolint:gosec // The name of a class.
)

// Noon is the time of tests that bring their own clock.
func Noon() time.Time { return time.Date(2030, 1, 31, 12, 0, 0, 0, time.UTC) }

// Draft describes an assertion. Its texts are XML, and every field has a default.
type Draft struct {
	ID, Issuer, Subject, Endpoint string
	Now                           time.Time
	Lifetime                      time.Duration
	// Confirmations replaces the one bearer confirmation.
	Confirmations string
	// Conditions is added to the AudienceRestriction, and Attributes fills an AttributeStatement.
	Conditions, Attributes string
}

// XML is the unsigned assertion. With canonical fields, it is canonical.
func (d Draft) XML() string {
	now, endpoint := cmp.Or(d.Now, Noon()), cmp.Or(d.Endpoint, Endpoint)
	start, end := Stamp(now), Stamp(now.Add(cmp.Or(d.Lifetime, 5*time.Minute)))
	if d.Attributes != "" {
		d.Attributes = "<saml:AttributeStatement>" + d.Attributes + "</saml:AttributeStatement>"
	}
	return fmt.Sprintf(`<saml:Assertion xmlns:saml="%s" ID="%s" IssueInstant="%s" Version="2.0">`, Namespace, cmp.Or(d.ID, "_"+rand.Text()), start) +
		`<saml:Issuer>` + cmp.Or(d.Issuer, Issuer) + `</saml:Issuer>` +
		`<saml:Subject><saml:NameID Format="urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress">` + cmp.Or(d.Subject, Subject) + `</saml:NameID>` +
		cmp.Or(d.Confirmations, Confirmation("", `NotOnOrAfter="`+end+`" Recipient="`+endpoint+`"`)) + `</saml:Subject>` +
		`<saml:Conditions NotBefore="` + start + `" NotOnOrAfter="` + end + `">` + Restriction(endpoint) + d.Conditions + `</saml:Conditions>` +
		`<saml:AuthnStatement AuthnInstant="` + start + `" SessionIndex="s1"><saml:AuthnContext><saml:AuthnContextClassRef>` + Password +
		`</saml:AuthnContextClassRef></saml:AuthnContext></saml:AuthnStatement>` + d.Attributes + `</saml:Assertion>`
}

// Stamp is an xs:dateTime.
func Stamp(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }

// Confirmation is a bearer one. With no attributes it has no data.
func Confirmation(presenter, dataAttributes string) string {
	inner := ""
	if presenter != "" {
		inner = "<saml:NameID>" + presenter + "</saml:NameID>"
	}
	if dataAttributes != "" {
		inner += "<saml:SubjectConfirmationData " + dataAttributes + "></saml:SubjectConfirmationData>"
	}
	return `<saml:SubjectConfirmation Method="` + Bearer + `">` + inner + `</saml:SubjectConfirmation>`
}

func each(name string, values []string) string {
	var all strings.Builder
	for _, value := range values {
		all.WriteString("<saml:" + name + ">" + value + "</saml:" + name + ">")
	}
	return all.String()
}

// Restriction is an AudienceRestriction.
func Restriction(audiences ...string) string {
	return "<saml:AudienceRestriction>" + each("Audience", audiences) + "</saml:AudienceRestriction>"
}

// Attribute is one with these values.
func Attribute(name string, values ...string) string {
	return `<saml:Attribute Name="` + name + `">` + each("AttributeValue", values) + `</saml:Attribute>`
}

// Groups is an attribute with many values, as long as those of Active Directory.
func Groups(count int) string {
	values := make([]string, count)
	for i := range values {
		values[i] = fmt.Sprintf("CN=Group %05d,OU=Security Groups,OU=Head Office,DC=example,DC=com", i)
	}
	return Attribute("groups", values...)
}

// Delegation is the Delegation Restriction condition.
func Delegation(delegates ...string) string {
	condition := `<saml:Condition xmlns:del="urn:oasis:names:tc:SAML:2.0:conditions:delegation" ` +
		`xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="del:DelegationRestrictionType">`
	for _, name := range delegates {
		condition += "<del:Delegate><saml:NameID>" + name + "</saml:NameID></del:Delegate>"
	}
	return condition + "</saml:Condition>"
}

// Response is a successful one around its content.
func Response(content string) string {
	return `<samlp:Response xmlns:samlp="urn:oasis:names:tc:SAML:2.0:protocol" xmlns:saml="` + Namespace + `" ID="_response" Version="2.0">` +
		`<samlp:Status><samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"/></samlp:Status>` + content + `</samlp:Response>`
}

// ResponseBy is a Response that names its Issuer, as one must that is to be signed.
func ResponseBy(issuer, content string) string {
	return Edit(Response(content), "<samlp:Status>", "<saml:Issuer>"+issuer+"</saml:Issuer><samlp:Status>")
}

// Edit replaces the first of each old text by its new one. A text that is not
// there is the test's mistake.
func Edit(xml string, oldAndNew ...string) string {
	for i := 0; i+1 < len(oldAndNew); i += 2 {
		if !strings.Contains(xml, oldAndNew[i]) {
			panic("the document has no " + oldAndNew[i])
		}
		xml = strings.Replace(xml, oldAndNew[i], oldAndNew[i+1], 1)
	}
	return xml
}

// Element returns the first element of a prefixed name, with its tags.
func Element(xml, name string) string {
	start := strings.Index(xml, "<"+name+">")
	if other := strings.Index(xml, "<"+name+" "); start < 0 || other >= 0 && other < start {
		start = other
	}
	return xml[start : start+strings.Index(xml[start:], "</"+name+">")+len(name)+3]
}

// Entity is the metadata of an IdP with these signing keys.
func Entity(id string, keys ...*Identity) string {
	descriptors := ""
	for _, key := range keys {
		descriptors += `<md:KeyDescriptor use="signing">` + key.KeyInfo() + `</md:KeyDescriptor>`
	}
	return `<md:EntityDescriptor xmlns:md="urn:oasis:names:tc:SAML:2.0:metadata" xmlns:ds="` + DSig + `" ID="_` + rand.Text() + `" entityID="` + id + `">` +
		`<md:IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">` + descriptors +
		`</md:IDPSSODescriptor></md:EntityDescriptor>`
}

// Scoped gives an entity's IdP role a shibmd:Scope. One that begins with ^ is a pattern.
func Scoped(entity, domain string) string {
	scope := fmt.Sprintf(`<s:Scope xmlns:s="urn:mace:shibboleth:metadata:1.0" regexp="%t">%s</s:Scope>`, strings.HasPrefix(domain, "^"), domain)
	return Edit(entity, "<md:KeyDescriptor", "<md:Extensions>"+scope+"</md:Extensions><md:KeyDescriptor")
}

// Aggregate holds entities or further aggregates. attributes go on its tag.
func Aggregate(attributes string, members ...string) string {
	return `<md:EntitiesDescriptor xmlns:md="urn:oasis:names:tc:SAML:2.0:metadata" ID="_` + rand.Text() + `" ` + attributes + `>` +
		strings.Join(members, "") + `</md:EntitiesDescriptor>`
}

// The namespaces of a typed value.
const (
	XS  = ` xmlns:xs="http://www.w3.org/2001/XMLSchema"`
	XSI = ` xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"`
)

// Typed gives each AttributeValue these declarations and an xsi:type, as most IdPs do.
func Typed(xml, declarations string) string {
	return strings.ReplaceAll(xml, "<saml:AttributeValue>", "<saml:AttributeValue"+declarations+` xsi:type="xs:string">`)
}
