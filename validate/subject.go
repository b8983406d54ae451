package validate

import (
	"cmp"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// nameID is a NameID element, read. It is zero if there was none.
type nameID struct {
	present                               bool
	value, format, qualifier, spQualifier string
}

// textReader is xmltree.Name or xmltree.Value.
type textReader func(*etree.Element) string

func readNameID(el *etree.Element, text textReader) (nameID, error) {
	if err := xmltree.Only(el, saml); err != nil {
		return nameID{}, err
	}
	id := nameID{present: el != nil, value: text(el), format: xmltree.Attr(el, "Format")}
	id.qualifier, _ = xmltree.Exact(el, "NameQualifier")
	id.spQualifier, _ = xmltree.Exact(el, "SPNameQualifier")
	return id, nil
}

// repeats reports whether id names the same party as other. id may leave a detail
// out, but a detail that differs makes it someone else's name.
func (id nameID) repeats(other nameID) bool {
	agrees := func(own, others string) bool { return own == "" || own == others }
	return id.value == other.value && agrees(id.format, other.format) &&
		agrees(id.qualifier, other.qualifier) && agrees(id.spQualifier, other.spQualifier)
}

// readSubject returns the Subject, if there is one, and its NameID.
func (r claimReader) readSubject(root *etree.Element) (*etree.Element, nameID, *Refusal) {
	subject, err := xmltree.One(root, saml, "Subject")
	if err != nil {
		return nil, nameID{}, refuse(NoSubject, "%v", err)
	}
	id, refusal := r.identifier(subject, "SubjectConfirmation")
	if refusal != nil {
		return subject, nameID{}, refusal
	}
	if id.value == "" && !r.issuer.AcceptNoNameID {
		return subject, id, refuse(NoSubject, "the Subject has no NameID, or an empty one; "+
			"have the IdP send one, or set `subject_attribute`")
	}
	return subject, id, nil
}

// identifier returns the NameID of el, decrypted if need be. beside names the
// only other children that el may have.
func (r claimReader) identifier(el *etree.Element, beside ...string) (nameID, *Refusal) {
	plain, err1 := xmltree.Optional(el, saml, "NameID")
	encrypted, err2 := xmltree.Optional(el, saml, "EncryptedID")
	err3 := xmltree.Only(el, saml, append([]string{"NameID", "EncryptedID"}, beside...)...)
	if err := cmp.Or(err1, err2, err3); err != nil {
		return nameID{}, refusalOf(err, MalformedAssertion)
	}
	if plain != nil && encrypted != nil {
		return nameID{}, refuse(MalformedAssertion, "%s has both a NameID and an EncryptedID", el.Tag)
	}
	if encrypted != nil {
		return r.open.decryptID(encrypted)
	}
	id, err := readNameID(plain, xmltree.Name)
	return id, refusalOf(err, MalformedAssertion)
}
