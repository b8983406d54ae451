package validate

import (
	"errors"
	"fmt"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// A part is an EncryptedID or an EncryptedAttribute. The signature shows that the
// issuer put the ciphertext there, but not that the issuer wrote the plaintext.
//
// A trusted issuer can sign another issuer's EncryptedKey in front of data of its
// own making. If it could tell how that data failed, it could test guesses at the
// other's plaintext. So whatever goes wrong with an encrypted part has one
// outcome: an EncryptedID gets one concealed refusal, and an attribute counts as
// absent.

// opener decrypts an encrypted part. It is signed.openPart, or leaveSealed.
type opener func(encrypted *etree.Element) (plaintext, error)

// leaveSealed keeps our private keys from parts that no issuer has signed.
func leaveSealed(*etree.Element) (plaintext, error) {
	return plaintext{}, errors.New("it is not decrypted before the signature holds")
}

// decryptID opens the EncryptedID of a Subject, a confirmation or a Delegate.
func (open opener) decryptID(el *etree.Element) (nameID, *Refusal) {
	plain, err := open(el)
	if beforeDecryption, ok := errors.AsType[*Refusal](err); ok {
		return nameID{}, beforeDecryption
	}
	if err != nil {
		return nameID{}, badEncryptedID(el, err)
	}
	root, err := plain.parseByAllBindings()
	if err != nil {
		return nameID{}, badEncryptedID(el, err)
	}
	id, err := readDecryptedID(root, xmltree.Name)
	if err != nil {
		return nameID{}, badEncryptedID(el, err)
	}
	return id, nil
}

func badEncryptedID(el *etree.Element, cause error) *Refusal {
	refusal := refuse(DecryptionFailed, "the EncryptedID of %s: %v", el.Parent().Tag, cause)
	refusal.Secret = true
	return refusal
}

// readDecryptedID requires a NameID that is not empty. That takes more than the one
// block of CBC that a forger controls, so a random block must also be legal text.
// That makes a forgery slow but not impossible, which is why CBC needs an option.
func readDecryptedID(root *etree.Element, text textReader) (nameID, error) {
	if !xmltree.Is(root, saml, "NameID") {
		return nameID{}, errors.New("it does not hold a SAML NameID")
	}
	id, err := readNameID(root, text)
	if err != nil {
		return nameID{}, err
	}
	if id.value == "" {
		return nameID{}, errors.New("its NameID is empty")
	}
	return id, nil
}

// decryptInAttribute opens an EncryptedAttribute, or the EncryptedID of a value.
// Unsigned bindings have no say, or a sender could make an attribute absent.
func (open opener) decryptInAttribute(el *etree.Element) (*etree.Element, error) {
	plain, err := open(el)
	if err != nil {
		return nil, err
	}
	return plain.parseBySignedBindings()
}

// errAbsent marks an attribute that has, or is, an encrypted part which failed.
var errAbsent = errors.New("an encrypted attribute counts as absent")

// asAbsent turns any error into errAbsent, except the refusal for too many uses of
// a private key. That one says nothing of how a plaintext failed.
func asAbsent(err error) error {
	if err == nil || errors.Is(err, errAbsent) {
		return err
	}
	if refusal, ok := errors.AsType[*Refusal](err); ok && refusal.Reason == LimitExceeded {
		return err
	}
	return fmt.Errorf("%w: %.300s", errAbsent, err.Error())
}
