package validate

import (
	"errors"
	"fmt"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlenc"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// errUndecryptable marks an element that is not for us to open, as against one that
// opened and held nonsense.
var errUndecryptable = errors.New("it cannot be decrypted")

func cbcNotAccepted() *Refusal {
	return refuse(UnsupportedEncryption, "AES-CBC is open to padding oracles; have the IdP use AES-GCM, or add `accept aes_cbc` to the issuer")
}

func (j *judgement) decryptAssertion(el *etree.Element) (*etree.Element, error) {
	envelope, err := xmlenc.Read(el)
	if err != nil {
		return nil, refusalOf(err, MalformedEncryption)
	}
	if envelope.IsCBC() && !j.TryCBC {
		return nil, cbcNotAccepted()
	}
	j.encrypted, j.encryptedCBC = true, envelope.IsCBC()
	plain, err := j.decrypter.Open(envelope)
	if err != nil {
		return nil, err
	}
	return xmltree.Parse(plain, xmlLimits(), xmltree.InScope(el)...)
}

// noteEncrypted counts the encrypted elements below el, and keeps the
// namespaces that their plaintext may rely on.
func (j *judgement) noteEncrypted(el *etree.Element) *Refusal {
	for child := range xmltree.Elements(el) {
		switch child.Tag {
		case "Signature", "Advice":
		case "EncryptedID", "EncryptedAttribute":
			if j.namespaces == nil {
				j.namespaces = map[*etree.Element][]etree.Attr{}
			}
			if j.namespaces[child] = xmltree.InScope(child); len(j.namespaces) > maxEncryptedElements {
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

// decryptInner opens an EncryptedID or EncryptedAttribute, which must hold the
// SAML element of the given name.
func (j *judgement) decryptInner(el *etree.Element, name string) (*etree.Element, error) {
	// A private key is used only on data that the issuer has signed.
	if !j.Verified {
		return nil, fmt.Errorf("%w before the signature holds", errUndecryptable)
	}
	envelope, err := xmlenc.Read(el)
	if err == nil && envelope.IsCBC() && !j.issuer.AcceptCBC {
		err = cbcNotAccepted()
	}
	var plain []byte
	if err == nil {
		plain, err = j.decrypter.Open(envelope)
	}
	if errors.Is(err, xmltree.ErrLimit) {
		return nil, err
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errUndecryptable, err)
	}
	root, err := xmltree.Parse(plain, xmlLimits(), j.namespaces[el]...)
	if err != nil {
		return nil, err
	}
	if !xmltree.Is(root, saml, name) {
		return nil, fmt.Errorf("%s does not hold a SAML %s", el.Tag, name)
	}
	if refusal := j.noteEncrypted(root); refusal != nil {
		return nil, refusal
	}
	return root, nil
}
