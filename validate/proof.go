package validate

import (
	"crypto/sha256"
	"slices"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate/internal/hint"
)

// proof is a signature that holds, and the trusted key that made it.
type proof struct {
	verified *xmlsig.Verified
	key      Key
}

// prove verifies a signature with an issuer's keys. It returns a proof or a refusal.
func prove(signature *xmlsig.Signature, keys []Key) (*proof, *Refusal) {
	keys = likeliestFirst(keys, signature)
	material := make([]any, len(keys))
	for i, key := range keys {
		material[i] = key.material
	}
	verified, err := signature.Verify(material)
	if err != nil {
		return nil, notVerified(err, signature, keys)
	}
	return &proof{verified: verified, key: keys[verified.Key()]}, nil
}

// likeliestFirst puts first the key whose certificate the signature names. The
// sender chooses that certificate, so it orders the trusted keys and adds none.
func likeliestFirst(keys []Key, signature *xmlsig.Signature) []Key {
	if len(keys) < 2 {
		return keys
	}
	fingerprint := sha256.Sum256(signature.Hint())
	named := slices.IndexFunc(keys, func(key Key) bool { return key.SHA256 == fingerprint })
	if named <= 0 {
		return keys
	}
	keys = slices.Clone(keys)
	keys[0], keys[named] = keys[named], keys[0]
	return keys
}

func (p *proof) signature() *xmlsig.Signature { return p.verified.Signature() }

func (p *proof) judgeStrength(issuer *Issuer) *Refusal {
	if p.signature().UsesSHA1() && !issuer.AcceptSHA1 {
		return refuse(WeakAlgorithm, "%s; have the IdP use SHA-256, or add `accept sha1` to the issuer",
			hint.SHA1(p.signature().SignsWithSHA1(), p.signature().DigestsWithSHA1()))
	}
	if p.key.Weak() && !issuer.AcceptRSA1024 {
		return refuse(WeakAlgorithm, "the RSA key has fewer than %d bits; "+
			"have the IdP replace it, or add `accept rsa_1024` to the issuer", strongRSABits)
	}
	return nil
}

func (p *proof) judgeReference(issuer *Issuer) *Refusal {
	if p.signature().EmptyReference() && !issuer.AcceptEmptyReference {
		return refuse(MalformedSignature, "the Reference has an empty URI or none, not the ID of what is signed; "+
			"have the signer name the ID, or add `accept empty_reference` to the issuer")
	}
	return nil
}
