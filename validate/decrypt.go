package validate

import (
	"cmp"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlenc"
)

// decryptAssertion moves the root from an EncryptedAssertion to its plaintext.
// This is the one decryption that comes before the signature check, because the
// signature is inside. So once sent.encryption is set, conceal hides each failure.
func (v *Validator) decryptAssertion(sent unverified) (unverified, *Refusal) {
	encrypted := sent.root
	envelope, err := xmlenc.Read(encrypted)
	if err != nil {
		return sent, refusalOf(err, MalformedEncryption)
	}
	if envelope.IsCBC() && !v.triesCBC(sent.response) {
		return sent, cbcNotAccepted()
	}
	sent.encryption = envelope
	text, err := sent.decrypter.Open(envelope)
	if err == nil {
		opened := plaintext{text: text, encrypted: encrypted, asSent: sent.asSent[encrypted]}
		sent.root, err = opened.parseAssertion(sent.response.holds())
	}
	// A fault in the signature of the Response is the likelier cause of a failure.
	if err != nil {
		return sent, cmp.Or(sent.response.ownFault(), refusalOf(err, DecryptionFailed))
	}
	return sent, nil
}

// triesCBC reports whether the issuer of an encrypted assertion may accept CBC.
// Only a signed Response tells who that is before decryption.
func (v *Validator) triesCBC(outer *outerSignature) bool {
	if outer.holds() && !outer.issuer.AcceptCBC {
		return false
	}
	return v.TryCBC
}

func cbcNotAccepted() *Refusal {
	return refuse(UnsupportedEncryption, "AES-CBC is open to padding oracles; "+
		"have the IdP use AES-GCM, or add `accept aes_cbc` to the issuer")
}
