package validate

import (
	"cmp"
	"errors"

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

func (j *judgement) readAttributes(statement *etree.Element) error {
	if err := xmltree.Only(statement, saml, "Attribute", "EncryptedAttribute"); err != nil {
		return err
	}
	for attribute := range xmltree.Elements(statement) {
		var err error
		if attribute.Tag == "EncryptedAttribute" {
			attribute, err = j.decryptInner(attribute, "Attribute")
		}
		if err == nil {
			err = j.readAttribute(attribute)
		}
		if errors.Is(err, errUndecryptable) {
			j.note("an encrypted attribute counts as absent: %v", err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (j *judgement) readAttribute(attribute *etree.Element) error {
	name := xmltree.Attr(attribute, "Name")
	if name == "" {
		return errors.New("an Attribute has no Name")
	}
	values := j.Claims.Attributes[name]
	if values == nil {
		values = make([]string, 0, len(attribute.Child))
	}
	for value := range xmltree.Elements(attribute) {
		if !xmltree.Is(value, saml, "AttributeValue") {
			return xmltree.Unexpected(value)
		}
		// The text of an EncryptedID is ciphertext, which is no value.
		encrypted, err := xmltree.Optional(value, saml, "EncryptedID")
		if encrypted != nil {
			value, err = j.decryptInner(encrypted, "NameID")
		}
		if err != nil {
			return err
		}
		values = append(values, xmltree.Text(value))
	}
	j.Claims.Attributes[name] = values
	return nil
}
