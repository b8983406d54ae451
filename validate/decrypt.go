package validate

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlenc"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

func cbcNotAccepted() *Refusal {
	return refuse(UnsupportedEncryption, "AES-CBC is open to padding oracles; have the IdP use AES-GCM, or add `accept aes_cbc` to the issuer")
}

func (j *judgement) decryptAssertion(el *etree.Element) (*etree.Element, error) {
	envelope, err := xmlenc.Read(el)
	if err != nil {
		return nil, refusalOf(err, MalformedEncryption)
	}
	if envelope.IsCBC() && (!j.TryCBC || j.response.holds() && !j.response.issuer.AcceptCBC) {
		return nil, cbcNotAccepted()
	}
	j.encrypted, j.encryptedCBC, j.cipher = true, envelope.IsCBC(), envelope.Cipher()
	j.need("aes_cbc", envelope.IsCBC())
	plain, err := j.decrypter.Open(envelope)
	if err != nil {
		return nil, err
	}
	if j.response.holds() {
		if root, err := parseSigned(plain, el); err != nil || !mayBeSigned(root) {
			return root, err
		}
	}
	// The assertion's own signature will cover each binding that it uses.
	scope, canonicalized := j.asSent[el]
	if !canonicalized {
		scope = xmltree.InScope(el)
	}
	return xmltree.Parse(plain, xmlLimits(), scope...)
}

// mayBeSigned also counts a Signature whose prefix only an unsigned binding declares.
func mayBeSigned(root *etree.Element) bool {
	return isSigned(root) || len(xmltree.Named(root, "", "Signature")) > 0
}

// parseSigned reads the plaintext of an element of a verified tree by the
// bindings that were signed. Any other could have been changed on the way, so it
// has no say: its prefix has no namespace, unless it is that of the plaintext's
// root, which can only be SAML's.
func parseSigned(plain []byte, encrypted *etree.Element) (*etree.Element, error) {
	root, err := xmltree.ParseFragment(plain, xmlLimits(), xmltree.InScope(encrypted)...)
	if err == nil && xmltree.Namespace(encrypted, root.Space) == "" {
		top := root.Parent()
		top.Attr = append(top.Attr, xmltree.Declaration(root.Space, saml))
	}
	return root, err
}

// noteEncrypted counts the encrypted elements below el, and keeps the
// namespaces that are in scope at each.
func (j *judgement) noteEncrypted(el *etree.Element) *Refusal {
	for child := range xmltree.Elements(el) {
		switch child.Tag {
		case "Signature", "Advice":
		case "EncryptedAssertion", "EncryptedID", "EncryptedAttribute":
			if j.asSent == nil {
				j.asSent = map[*etree.Element][]etree.Attr{}
			}
			if _, noted := j.asSent[child]; !noted {
				j.asSent[child] = xmltree.InScope(child)
			}
			if len(j.asSent) > maxEncryptedElements {
				return refuse(LimitExceeded, "more than %d encrypted elements", maxEncryptedElements)
			}
		default:
			if refusal := j.noteEncrypted(child); refusal != nil {
				return refusal
			}
		}
	}
	return nil
}

// An issuer can put another's EncryptedKey before data of its own making. If it
// could tell how that data failed, it could test guesses at the other's
// plaintext. So whatever goes wrong with an encrypted part has one outcome: an
// EncryptedID gets one concealed refusal, and an attribute counts as absent.

// openPart returns the plaintext of an EncryptedID or EncryptedAttribute.
func (j *judgement) openPart(el *etree.Element) ([]byte, error) {
	// A private key is used only on data that the issuer has signed.
	if !j.Verified {
		return nil, errors.New("it is not decrypted before the signature holds")
	}
	j.Claims.EncryptedParts = true
	envelope, err := xmlenc.Read(el)
	if err != nil {
		return nil, refusalOf(err, DecryptionFailed)
	}
	if envelope.IsCBC() && !j.issuer.AcceptCBC {
		return nil, cbcNotAccepted()
	}
	j.need("aes_cbc", envelope.IsCBC())
	plain, err := j.decrypter.Open(envelope)
	if errors.Is(err, xmltree.ErrLimit) {
		return nil, refusalOf(err, LimitExceeded)
	}
	return plain, err
}

// decryptID opens the EncryptedID of a Subject, a confirmation or a Delegate. An
// unsigned binding may serve it, since a wrong one can only get it refused.
func (j *judgement) decryptID(el *etree.Element) (nameID, error) {
	plain, err := j.openPart(el)
	if _, beforeDecryption := errors.AsType[*Refusal](err); beforeDecryption {
		return nameID{}, err
	}
	var root *etree.Element
	var id nameID
	if err == nil {
		root, err = xmltree.Parse(plain, xmlLimits(), withUnsigned(xmltree.InScope(el), j.asSent[el])...)
	}
	if err == nil {
		id, err = decryptedID(root, xmltree.Name)
	}
	if err != nil {
		refusal := refuse(DecryptionFailed, "the EncryptedID of %s: %v", el.Parent().Tag, err)
		refusal.Secret = true
		return nameID{}, refusal
	}
	return id, nil
}

// withUnsigned adds to the signed bindings those of the others that contradict none.
func withUnsigned(signed, others []etree.Attr) []etree.Attr {
	return xmltree.InScope(&etree.Element{Attr: slices.Concat(signed, others)})
}

// decryptedID requires a NameID that is not empty. That takes several blocks of
// CBC, of which a forger controls one and must hit the others by chance.
func decryptedID(root *etree.Element, text textReader) (nameID, error) {
	if !xmltree.Is(root, saml, "NameID") {
		return nameID{}, errors.New("it does not hold a SAML NameID")
	}
	id, err := readNameID(root, text)
	if id.value == "" {
		return nameID{}, cmp.Or(err, errors.New("its NameID is empty"))
	}
	return id, nil
}

// decryptInAttribute opens an EncryptedAttribute, or the EncryptedID of a value.
func (j *judgement) decryptInAttribute(el *etree.Element) (*etree.Element, error) {
	plain, err := j.openPart(el)
	if err != nil {
		return nil, err
	}
	return parseSigned(plain, el)
}

// errAbsent marks an attribute that has, or is, an encrypted part which failed.
var errAbsent = errors.New("an encrypted attribute counts as absent")

// asAbsent keeps only a refusal for a limit, which no plaintext has caused.
func asAbsent(err error) error {
	refusal, _ := errors.AsType[*Refusal](err)
	if err == nil || errors.Is(err, errAbsent) || refusal != nil && refusal.Reason == LimitExceeded {
		return err
	}
	return fmt.Errorf("%w: %.300s", errAbsent, err.Error())
}
