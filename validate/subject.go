package validate

import (
	"cmp"
	"fmt"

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

// repeats reports whether id is other once more. It may leave details out, but
// one that differs makes it someone else's name.
func (id nameID) repeats(other nameID) bool {
	agrees := func(own, others string) bool { return own == "" || own == others }
	return id.value == other.value && agrees(id.format, other.format) &&
		agrees(id.qualifier, other.qualifier) && agrees(id.spQualifier, other.spQualifier)
}

// readSubject returns the Subject, if there is one, and its NameID.
func (j *judgement) readSubject(root *etree.Element) (*etree.Element, nameID, *Refusal) {
	subject, err := xmltree.One(root, saml, "Subject")
	if err != nil {
		return nil, nameID{}, refuse(NoSubject, "%v", err)
	}
	id, err := j.identifier(subject, "SubjectConfirmation")
	if err != nil {
		return subject, id, refusalOf(err, MalformedAssertion)
	}
	j.Claims.Subject, j.Claims.SubjectFormat, j.Claims.SubjectQualifier = id.value, id.format, id.qualifier
	if id.value == "" && !j.issuer.AcceptNoNameID {
		return subject, id, refuse(NoSubject, "the Subject has no NameID, or an empty one; have the IdP send one, or set `subject_attribute`")
	}
	return subject, id, nil
}

// identifier returns the NameID of el, decrypted if need be. Its only other
// children may be those with the name beside.
func (j *judgement) identifier(el *etree.Element, beside ...string) (nameID, error) {
	id, err1 := xmltree.Optional(el, saml, "NameID")
	encrypted, err2 := xmltree.Optional(el, saml, "EncryptedID")
	err := cmp.Or(err1, err2, xmltree.Only(el, saml, append(beside, "NameID", "EncryptedID")...))
	switch {
	case err != nil:
		return nameID{}, err
	case id != nil && encrypted != nil:
		return nameID{}, fmt.Errorf("%s has both a NameID and an EncryptedID", el.Tag)
	case encrypted != nil:
		return j.decryptID(encrypted)
	}
	return readNameID(id, xmltree.Name)
}
