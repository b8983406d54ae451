package validate

import (
	"errors"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// hl7 is the namespace of the coded values that health care uses for roles and purposes.
const hl7 = "urn:hl7-org:v3"

// attribute is one Attribute element, read.
type attribute struct {
	name, friendlyName string
	values             []string
	qualifiers         []string // of the values that are NameIDs
	structured         bool     // a value was left out, because it is not one piece of text
	// absence, unless nil, is why an encrypted attribute counts as absent. The rest is then empty.
	absence error
}

// readAttributes returns the attributes of a statement, up to the first error.
func (r claimReader) readAttributes(statement *etree.Element) ([]attribute, error) {
	if err := xmltree.Only(statement, saml, "Attribute", "EncryptedAttribute"); err != nil {
		return nil, err
	}
	attributes := make([]attribute, 0, len(statement.Child))
	for el := range xmltree.Elements(statement) {
		var a attribute
		var err error
		if el.Tag == "EncryptedAttribute" {
			a, err = r.readEncryptedAttribute(el)
		} else {
			a, err = r.readAttribute(el)
		}
		if errors.Is(err, errAbsent) {
			a = attribute{absence: err}
		} else if err != nil {
			return attributes, err
		}
		attributes = append(attributes, a)
	}
	return attributes, nil
}

func (r claimReader) readEncryptedAttribute(el *etree.Element) (attribute, error) {
	root, err := r.open.decryptInAttribute(el)
	if err != nil {
		return attribute{}, asAbsent(err)
	}
	if !xmltree.Is(root, saml, "Attribute") {
		return attribute{}, asAbsent(errors.New("it does not hold a SAML Attribute"))
	}
	a, err := r.readAttribute(root)
	return a, asAbsent(err)
}

func (r claimReader) readAttribute(el *etree.Element) (attribute, error) {
	a := attribute{
		name:         xmltree.Attr(el, "Name"),
		friendlyName: xmltree.Attr(el, "FriendlyName"),
		values:       make([]string, 0, len(el.Child)),
	}
	if a.name == "" {
		return attribute{}, errors.New("an Attribute has no Name")
	}
	text := xmltree.Value
	if a.name == r.issuer.SubjectAttribute {
		text = xmltree.Name
	}
	for value := range xmltree.Elements(el) {
		if !xmltree.Is(value, saml, "AttributeValue") {
			return attribute{}, xmltree.Unexpected(value)
		}
		if !xmltree.HasElements(value) {
			a.values = append(a.values, text(value))
			continue
		}
		id, err := r.readStructured(xmltree.OnlyChild(value), text)
		if err != nil {
			return attribute{}, err
		}
		if id.value == "" {
			a.structured = true
			continue
		}
		a.values = append(a.values, id.value)
		if id.qualifier != "" {
			a.qualifiers = append(a.qualifiers, id.qualifier)
		}
	}
	return a, nil
}

// readStructured reads the one element that a value holds. The result is empty
// for nil, and for any element whose meaning is not known: to join the text of
// <a>ad</a><b>mins</b> would make up a value that nobody signed.
func (r claimReader) readStructured(el *etree.Element, text textReader) (nameID, error) {
	switch {
	case el == nil:
		return nameID{}, nil
	case xmltree.Is(el, saml, "EncryptedID"):
		root, err := r.open.decryptInAttribute(el)
		if err != nil {
			return nameID{}, asAbsent(err)
		}
		id, err := readDecryptedID(root, text)
		return id, asAbsent(err)
	case xmltree.Is(el, saml, "NameID") && !xmltree.HasElements(el):
		return readNameID(el, text)
	case el.NamespaceURI() == hl7 && xmltree.Attr(el, "code") != "":
		code, _ := xmltree.Exact(el, "code")
		return nameID{value: code}, nil
	}
	return nameID{}, nil
}
