package validate

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// statements is what an assertion's own statements say.
type statements struct {
	authentications []Authentication
	attributes      map[string][]string
	qualifiers      map[string][]string
	friendlyNames   map[string]string
	notes           []string // of what was left out
}

// readStatements reads the children of the Assertion, and so nothing in its Advice.
func (r claimReader) readStatements(root *etree.Element) (statements, *Refusal) {
	stated := statements{attributes: map[string][]string{}}
	for statement := range xmltree.Elements(root) {
		switch {
		case xmltree.Is(statement, saml, "AuthnStatement"):
			authentication, err := readAuthentication(statement)
			if err != nil {
				return stated, refusalOf(err, MalformedAssertion)
			}
			stated.authentications = append(stated.authentications, authentication)
		case xmltree.Is(statement, saml, "AttributeStatement"):
			attributes, err := r.readAttributes(statement)
			for _, a := range attributes {
				stated.add(a)
			}
			if err != nil {
				return stated, refusalOf(err, MalformedAssertion)
			}
		}
	}
	return stated, nil
}

func readAuthentication(statement *etree.Element) (Authentication, error) {
	instant, err1 := xmltree.Time(statement, "AuthnInstant")
	context, err2 := xmltree.Optional(statement, saml, "AuthnContext")
	class, err3 := xmltree.Optional(context, saml, "AuthnContextClassRef")
	if err := cmp.Or(err1, err2, err3); err != nil {
		return Authentication{}, err
	}
	read := Authentication{Context: xmltree.Text(class), SessionIndex: xmltree.Attr(statement, "SessionIndex")}
	if instant != nil {
		read.Instant = *instant
	}
	return read, nil
}

// add joins the values of attributes that have the same Name.
func (s *statements) add(a attribute) {
	if a.absence != nil {
		s.note(a.absence.Error())
		return
	}
	if a.structured {
		s.note(fmt.Sprintf("a value of the attribute %.200q is left out, "+
			"because it holds elements other than one NameID or one HL7 coded value", a.name))
	}
	if before, repeated := s.attributes[a.name]; repeated {
		a.values = append(before, a.values...)
	}
	s.attributes[a.name] = a.values
	if a.friendlyName != "" {
		if s.friendlyNames == nil {
			s.friendlyNames = map[string]string{}
		}
		s.friendlyNames[a.friendlyName] = a.name
	}
	if a.qualifiers != nil {
		if s.qualifiers == nil {
			s.qualifiers = map[string][]string{}
		}
		s.qualifiers[a.name] = append(s.qualifiers[a.name], a.qualifiers...)
	}
}

func (s *statements) note(note string) {
	if len(s.notes) < maxNotes && !slices.Contains(s.notes, note) {
		s.notes = append(s.notes, note)
	}
}
