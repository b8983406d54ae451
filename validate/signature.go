package validate

import (
	"crypto/sha256"
	"errors"
	"slices"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/keyfile"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
)

// authenticate reports whether a key of the named issuer signed root.
func (j *judgement) authenticate(root *etree.Element) bool {
	// The shape is judged before the issuer is looked up, so that what the
	// sender is told about it does not depend on whom we trust.
	signature, err := xmlsig.Read(root)
	malformed := refusalOf(err, MalformedSignature)
	if errors.Is(err, xmlsig.ErrUnsigned) && j.responseSigned {
		malformed = refuse(OnlyResponseSigned, "the Response is signed but its Assertion is not; have the IdP sign the assertion")
	}
	if malformed != nil {
		j.rule("signature", malformed)
	}
	if !j.rule("issuer", j.findIssuer()) || malformed != nil {
		return false
	}
	key, refusal := j.verify(signature)
	if !j.rule("signature", refusal) {
		return false
	}
	// An issuer that does not accept CBC must give no sign of a good plaintext.
	if j.encryptedCBC && !j.issuer.AcceptCBC {
		return j.rule("encryption", cbcNotAccepted())
	}
	if j.inResponse && !j.issuer.AcceptResponse {
		j.rule("response", responseNotAccepted())
	}
	j.rule("strength", j.judgeStrength(signature, key))
	return true
}

func (j *judgement) findIssuer() *Refusal {
	issuer, err := j.Trust.Issuer(j.Claims.Issuer, j.Time)
	switch {
	case errors.Is(err, ErrUnknownIssuer):
		return refuse(UnknownIssuer, "%v", err)
	case err != nil:
		return refuse(KeysUnavailable, "%v", err)
	}
	j.issuer = issuer
	return nil
}

func (j *judgement) verify(signature *xmlsig.Signature) (Key, *Refusal) {
	keys := j.issuer.Keys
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
	index, err := signature.Verify(material)
	switch {
	case err == nil:
		return keys[index], nil
	case errors.Is(err, xmlsig.ErrNoKey):
		return Key{}, diagnose(signature, keys)
	case errors.Is(err, xmlsig.ErrDigest):
		return Key{}, changed()
	}
	return Key{}, refuse(BadSignature, "%v", err)
}

func changed() *Refusal {
	return refuse(BadSignature, "the assertion was changed after signing; was it reformatted?")
}

// diagnose guesses, for the operator, why a signature fits no key.
func diagnose(signature *xmlsig.Signature, keys []Key) *Refusal {
	if signature.IsDER() {
		return refuse(BadSignature, "the ECDSA signature is in ASN.1 DER, but XML Signature wants r and s joined; mend the signer")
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

func (j *judgement) judgeStrength(signature *xmlsig.Signature, key Key) *Refusal {
	if signature.UsesSHA1() && !j.issuer.AcceptSHA1 {
		return refuse(WeakAlgorithm, "the signature or its digest uses SHA-1; have the IdP use SHA-256, or add `accept sha1` to the issuer")
	}
	if key.Weak() && !j.issuer.AcceptRSA1024 {
		return refuse(WeakAlgorithm, "the RSA key has fewer than %d bits; have the IdP replace it, or add `accept rsa_1024` to the issuer", strongRSABits)
	}
	return nil
}
