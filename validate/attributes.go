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
}

func (j *judgement) readAttributes(statement *etree.Element) error {
	if err := xmltree.Only(statement, saml, "Attribute", "EncryptedAttribute"); err != nil {
		return err
	}
	for el := range xmltree.Elements(statement) {
		read := j.readAttribute
		if el.Tag == "EncryptedAttribute" {
			read = j.readEncryptedAttribute
		}
		switch a, err := read(el); {
		case errors.Is(err, errAbsent):
			j.note("%v", err)
		case err != nil:
			return err
		default:
			j.addAttribute(a)
		}
	}
	return nil
}

func (j *judgement) addAttribute(a attribute) {
	if a.structured {
		j.note("a value of the attribute %.200q is left out, because it holds elements other than one NameID or one HL7 coded value", a.name)
	}
	if earlier, repeated := j.Claims.Attributes[a.name]; repeated {
		a.values = append(earlier, a.values...)
	}
	j.Claims.Attributes[a.name] = a.values
	if a.friendlyName != "" {
		if j.Claims.FriendlyNames == nil {
			j.Claims.FriendlyNames = map[string]string{}
		}
		j.Claims.FriendlyNames[a.friendlyName] = a.name
	}
	if a.qualifiers != nil {
		if j.Claims.Qualifiers == nil {
			j.Claims.Qualifiers = map[string][]string{}
		}
		j.Claims.Qualifiers[a.name] = append(j.Claims.Qualifiers[a.name], a.qualifiers...)
	}
}

func (j *judgement) readEncryptedAttribute(el *etree.Element) (attribute, error) {
	root, err := j.decryptInAttribute(el)
	if err != nil {
		return attribute{}, asAbsent(err)
	}
	if !xmltree.Is(root, saml, "Attribute") {
		return attribute{}, asAbsent(errors.New("it does not hold a SAML Attribute"))
	}
	a, err := j.readAttribute(root)
	return a, asAbsent(err)
}

func (j *judgement) readAttribute(el *etree.Element) (attribute, error) {
	a := attribute{name: xmltree.Attr(el, "Name"), friendlyName: xmltree.Attr(el, "FriendlyName"), values: make([]string, 0, len(el.Child))}
	if a.name == "" {
		return a, errors.New("an Attribute has no Name")
	}
	text := xmltree.Value
	if a.name == j.issuer.SubjectAttribute {
		text = xmltree.Name
	}
	for value := range xmltree.Elements(el) {
		if !xmltree.Is(value, saml, "AttributeValue") {
			return a, xmltree.Unexpected(value)
		}
		if !xmltree.HasElements(value) {
			a.values = append(a.values, text(value))
			continue
		}
		switch id, err := j.readStructured(xmltree.OnlyChild(value), text); {
		case err != nil:
			return a, err
		case id.value == "":
			a.structured = true
		case id.qualifier != "":
			a.values, a.qualifiers = append(a.values, id.value), append(a.qualifiers, id.qualifier)
		default:
			a.values = append(a.values, id.value)
		}
	}
	return a, nil
}

// readStructured reads the one element that a value holds. The result is empty
// for nil, and for any element whose meaning is not known: to join the text of
// <a>ad</a><b>mins</b> would make up a value that nobody signed.
func (j *judgement) readStructured(el *etree.Element, text textReader) (nameID, error) {
	switch {
	case el == nil:
	case xmltree.Is(el, saml, "EncryptedID"):
		root, err := j.decryptInAttribute(el)
		if err != nil {
			return nameID{}, asAbsent(err)
		}
		id, err := decryptedID(root, text)
		return id, asAbsent(err)
	case xmltree.Is(el, saml, "NameID") && !xmltree.HasElements(el):
		return readNameID(el, text)
	case el.NamespaceURI() == hl7:
		if code, _ := xmltree.Exact(el, "code"); xmltree.Attr(el, "code") != "" {
			return nameID{value: code}, nil
		}
	}
	return nameID{}, nil
}
