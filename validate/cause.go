package validate

import (
	"crypto/sha256"
	"errors"
	"strings"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/keyfile"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate/internal/hint"
)

// The functions of this file are called once a document has failed. They choose
// the reason, and each returns a refusal whatever it finds. Their wording is in
// package hint.

// notXML names the cause of a parser's error.
func notXML(document []byte, err error) *Refusal {
	if hint.IsCompressed(document) {
		return refuse(Deflated, "the document is compressed, as for SAML's redirect binding; send the XML itself")
	}
	mistake := hint.Encoding(document)
	if mistake == "" {
		return refusalOf(err, BadXML)
	}
	refusal := refuse(BadXML, "%s", mistake)
	refusal.Message = mistake // It is the sender's own mistake, and no secret.
	return refusal
}

func notAnAssertion(root *etree.Element) *Refusal {
	namespace := root.NamespaceURI()
	if strings.HasPrefix(namespace, "urn:oasis:names:tc:SAML:1.") {
		return refuse(UnsupportedVersion, "this is SAML 1.1, as WS-Federation issues by default; "+
			"ask the IdP for a SAML 2.0 token")
	}
	return refuse(NotAnAssertion, "expected an Assertion of namespace %q, got %.60q of namespace %q",
		saml, root.Tag, namespace)
}

// notVerified names the cause of an error from Verify. UnknownKey is kept for the
// cases that new keys could mend, because a caller may then fetch the issuer's metadata.
func notVerified(err error, signature *xmlsig.Signature, keys []Key) *Refusal {
	switch {
	case errors.Is(err, xmlsig.ErrDigest):
		return refuse(BadSignature, hint.Changed)
	case !errors.Is(err, xmlsig.ErrNoKey):
		return refusalOf(err, BadSignature)
	case signature.IsDER():
		return refuse(BadSignature, hint.DER)
	case signature.IsMAC():
		return refuse(BadSignature, hint.WrongMAC)
	}
	named, err := keyfile.ParseCertificate(signature.Hint())
	if err != nil {
		return refuse(UnknownKey, hint.NoCertificate)
	}
	for _, key := range keys {
		if named.Holds(key.material) {
			return refuse(BadSignature, hint.Changed)
		}
	}
	return refuse(UnknownKey, "%s", hint.OtherCertificate(sha256.Sum256(named.DER)))
}
