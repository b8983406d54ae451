package validate

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/keyfile"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// proof is a signature, and the key that made it.
type proof struct {
	signature *xmlsig.Signature
	key       Key
}

// rely makes p the proof of the assertion.
func (j *judgement) rely(p proof) {
	j.proof = p
	j.need("sha1", p.signature.UsesSHA1())
	j.need("rsa_1024", p.key.Weak())
	j.need("empty_reference", p.signature.EmptyReference())
}

// authenticate reports whether a key of the named issuer signed root, or else
// the Response that holds it.
func (j *judgement) authenticate(root *etree.Element) bool {
	signature, err := readSignature(root)
	if errors.Is(err, xmlsig.ErrUnsigned) && j.response != nil {
		return j.authenticateByResponse()
	}
	// The shape is judged before the issuer is looked up, so that what the
	// sender is told about it does not depend on whom we trust.
	if err != nil {
		j.rule("signature", refusalOf(err, MalformedSignature))
	}
	issuer, refusal := j.findIssuer(j.Claims.Issuer)
	if j.issuer = cmp.Or(issuer, j.issuer); !j.rule("issuer", refusal) || err != nil {
		return false
	}
	key, refusal := verify(signature, issuer.Keys)
	if refusal != nil && signature.IsInclusive() {
		refusal.Detail += inclusiveHint(j.inResponse, j.encrypted)
	}
	if !j.rule("signature", refusal) {
		return false
	}
	j.rely(proof{signature, key})
	j.need("response", j.inResponse && j.issuer.AcceptResponse)
	j.need("signed_response", j.inResponse && !j.issuer.AcceptResponse)
	// An issuer that does not accept CBC must give no sign of a good plaintext.
	if j.encryptedCBC && !issuer.AcceptCBC {
		return j.rule("encryption", cbcNotAccepted())
	}
	if j.inResponse && !issuer.AcceptResponse && !issuer.AcceptSignedResponse && j.triesResponses() {
		j.rule("response", responseNotAccepted(false))
	}
	if signature.EmptyReference() && !issuer.AcceptEmptyReference {
		j.rule("reference", refuse(MalformedSignature, "the Reference has an empty URI, not the ID of the Assertion; "+
			"have the signer name the ID, or add `accept empty_reference` to the issuer"))
	}
	if j.Claims.ID == "" {
		j.Claims.ID = "digest:" + hex.EncodeToString(signature.ContentDigest())
	}
	j.rule("strength", judgeStrength(signature, key, issuer))
	return true
}

// readSignature allows an empty URI only where that means the assertion itself:
// on the root of what was sent, or of what was decrypted.
func readSignature(assertion *etree.Element) (*xmlsig.Signature, error) {
	if xmltree.IsRoot(assertion) {
		return xmlsig.ReadDocument(assertion)
	}
	return xmlsig.Read(assertion)
}

func hasEmptyReference(assertion *etree.Element) bool {
	signature, err := readSignature(assertion)
	return err == nil && signature.EmptyReference()
}

func (j *judgement) findIssuer(entityID string) (*Issuer, *Refusal) {
	issuer, err := j.Trust.Issuer(entityID, j.Time)
	switch {
	case errors.Is(err, ErrUnknownIssuer):
		return nil, refuse(UnknownIssuer, "%v", err)
	case err != nil:
		return nil, refuse(KeysUnavailable, "%v", err)
	}
	return issuer, nil
}

func verify(signature *xmlsig.Signature, keys []Key) (Key, *Refusal) {
	if len(keys) > 1 {
		hinted := sha256.Sum256(signature.Hint())
		if i := slices.IndexFunc(keys, func(k Key) bool { return k.SHA256 == hinted }); i > 0 {
			keys = slices.Clone(keys)
			keys[0], keys[i] = keys[i], keys[0]
		}
	}
	material := make([]any, len(keys))
	for i, key := range keys {
		material[i] = key.material
	}
	verified, err := signature.Verify(material)
	switch {
	case err == nil:
		return keys[verified.Key()], nil
	case errors.Is(err, xmlsig.ErrNoKey):
		return Key{}, diagnose(signature, keys)
	case errors.Is(err, xmlsig.ErrDigest):
		return Key{}, changed()
	}
	return Key{}, refusalOf(err, BadSignature)
}

// inclusiveHint explains a signature that covers the namespaces around its assertion.
func inclusiveHint(inResponse, encrypted bool) string {
	if inResponse || encrypted {
		return "; its canonicalization is inclusive, which breaks if the assertion is put into a Response or an EncryptedAssertion after signing, " +
			"or taken out of one, so have the IdP use exclusive canonicalization"
	}
	return "; its canonicalization is inclusive, which breaks if the assertion is cut out of its Response, so send the whole Response and add `accept response`"
}

func changed() *Refusal {
	return refuse(BadSignature, "the assertion was changed after signing; was it reformatted?")
}

// diagnose guesses, for the operator, why a signature fits no key.
func diagnose(signature *xmlsig.Signature, keys []Key) *Refusal {
	if signature.IsDER() {
		return refuse(BadSignature, "the ECDSA signature is in ASN.1 DER, but XML Signature wants r and s joined; fix the signer")
	}
	if signature.IsMAC() {
		return refuse(BadSignature, "the MAC fits no `hmac_secret` of this issuer; the secret differs, or the assertion was changed after signing")
	}
	hint, err := keyfile.ParseCertificate(signature.Hint())
	if err != nil {
		return refuse(UnknownKey, "the signature fits no key of this issuer and names no certificate; it is by another key, or was changed after signing")
	}
	if slices.ContainsFunc(keys, func(k Key) bool { return hint.Holds(k.material) }) {
		return changed()
	}
	return refuse(UnknownKey, "signed by a certificate that is not configured (SHA-256 %x); if the IdP confirms that fingerprint, add it to `certificate`", sha256.Sum256(hint.DER))
}

func judgeStrength(signature *xmlsig.Signature, key Key, issuer *Issuer) *Refusal {
	if signature.UsesSHA1() && !issuer.AcceptSHA1 {
		return refuse(WeakAlgorithm, "the signature or its digest uses SHA-1; have the IdP use SHA-256, or add `accept sha1` to the issuer")
	}
	if key.Weak() && !issuer.AcceptRSA1024 {
		return refuse(WeakAlgorithm, "the RSA key has fewer than %d bits; have the IdP replace it, or add `accept rsa_1024` to the issuer", strongRSABits)
	}
	return nil
}
