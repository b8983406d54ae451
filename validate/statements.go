package validate

import (
	"cmp"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// readStatements reads the assertion's own statements, and none in its Advice.
func (j *judgement) readStatements(root *etree.Element) *Refusal {
	j.Claims.Attributes = map[string][]string{}
	for statement := range xmltree.Elements(root) {
		var err error
		switch {
		case xmltree.Is(statement, saml, "AuthnStatement"):
			err = j.readAuthentication(statement)
		case xmltree.Is(statement, saml, "AttributeStatement"):
			err = j.readAttributes(statement)
		}
		if err != nil {
			return refusalOf(err, MalformedAssertion)
		}
	}
	return nil
}

func (j *judgement) readAuthentication(statement *etree.Element) error {
	instant, err1 := xmltree.Time(statement, "AuthnInstant")
	context, err2 := xmltree.Optional(statement, saml, "AuthnContext")
	class, err3 := xmltree.Optional(context, saml, "AuthnContextClassRef")
	if err := cmp.Or(err1, err2, err3); err != nil {
		return err
	}
	authentication := Authentication{Context: xmltree.Text(class), SessionIndex: xmltree.Attr(statement, "SessionIndex")}
	if instant != nil {
		authentication.Instant = *instant
	}
	j.Claims.Authentications = append(j.Claims.Authentications, authentication)
	return nil
}
