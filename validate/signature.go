package validate

import (
	"errors"
	"time"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate/internal/hint"
)

// signatureVerdict is what came of the signature check.
type signatureVerdict struct {
	// signed is nil unless a key of the issuer signed the assertion. A rule among
	// found, such as the strength of that key, can refuse it all the same.
	signed *signed
	// issuer is the one that the assertion names, or nil if that is not trusted.
	issuer *Issuer
	found  findings
}

// authenticate checks that a key of the named issuer signed the assertion, or
// else the Response that holds it. It and authenticateByResponse are the only
// functions that make a signed.
func (v *Validator) authenticate(sent unverified, now time.Time) signatureVerdict {
	signature, err := readSignature(sent.root)
	if errors.Is(err, xmlsig.ErrUnsigned) && sent.response != nil {
		return authenticateByResponse(sent)
	}

	// The shape of the signature is judged before the issuer, so that what the
	// sender is told about the shape does not depend on whom we trust.
	const usualRules = 3
	found := make(findings, 0, usualRules)
	found = found.withFailure("signature", refusalOf(err, MalformedSignature))
	issuer, refusal := v.findIssuer(sent.header.issuer, now)
	found = append(found, finding{ruleIssuer, refusal})
	if err != nil || refusal != nil {
		return signatureVerdict{issuer: issuer, found: found}
	}

	proved, refusal := prove(signature, issuer.Keys)
	if proved == nil && signature.IsInclusive() {
		refusal.Detail = hint.Inclusive(refusal.Detail, sent.inResponse || sent.isEncrypted())
	}
	found = append(found, finding{"signature", refusal})
	if proved == nil {
		return signatureVerdict{issuer: issuer, found: found}
	}

	// CBC was opened for the sake of another issuer. No signed is made, so the
	// refusal is concealed, and the sender gets no sign that the plaintext was good.
	if sent.isCBC() && !issuer.AcceptCBC {
		return signatureVerdict{issuer: issuer, found: append(found, finding{"encryption", cbcNotAccepted()})}
	}

	found = found.withFailure("response", v.judgeResponse(sent.inResponse, issuer))
	found = found.withFailure("reference", proved.judgeReference(issuer))
	found = append(found, finding{ruleStrength, proved.judgeStrength(issuer)})
	assertion := &signed{root: proved.verified.Element(), issuer: issuer, proof: proved, wrapping: sent.wrapping}
	return signatureVerdict{signed: assertion, issuer: issuer, found: found}
}

// authenticateByResponse lets a Response vouch for its unsigned assertion. One
// issuer could sign a Response around another's ciphertext, so the two must name
// the same Issuer.
func authenticateByResponse(sent unverified) signatureVerdict {
	outer := sent.response
	found := findings{{"response", outer.refusal}}
	if sent.header.issuer != outer.entityID {
		if outer.holds() {
			found = append(found, finding{ruleIssuer, refuse(IssuerMismatch,
				"the Response is signed by %.200q, but its unsigned Assertion has the Issuer %.200q",
				outer.entityID, sent.header.issuer)})
		}
		return signatureVerdict{found: found}
	}
	if !outer.holds() {
		return signatureVerdict{issuer: outer.issuer, found: found}
	}

	// Verify has rewritten the Response in place, so the root is a child of the tree
	// that was hashed, or the plaintext of one. proveResponse has checked the issuer's
	// options, the Reference and the strength, and triesCBC the cipher.
	found = append(found, finding{rule: ruleIssuer}, finding{rule: ruleStrength})
	assertion := &signed{
		root: sent.root, issuer: outer.issuer, proof: outer.proof, byResponse: true, wrapping: sent.wrapping,
	}
	return signatureVerdict{signed: assertion, issuer: outer.issuer, found: found}
}

// readSignature allows an empty URI only where that means the element itself:
// on the root of what was sent, or of what was decrypted.
func readSignature(el *etree.Element) (*xmlsig.Signature, error) {
	if xmltree.IsRoot(el) {
		return xmlsig.ReadDocument(el)
	}
	return xmlsig.Read(el)
}

func hasEmptyReference(assertion *etree.Element) bool {
	signature, err := readSignature(assertion)
	return err == nil && signature.EmptyReference()
}

func (v *Validator) findIssuer(entityID string, now time.Time) (*Issuer, *Refusal) {
	issuer, err := v.Trust.Issuer(entityID, now)
	if errors.Is(err, ErrUnknownIssuer) {
		return nil, refuse(UnknownIssuer, "%v", err)
	}
	if err != nil {
		return nil, refuse(KeysUnavailable, "%v", err)
	}
	if issuer == nil {
		return nil, refuse(UnknownIssuer, "%v: %.200q", ErrUnknownIssuer, entityID)
	}
	return issuer, nil
}

// judgeResponse refuses a Response that was opened for the sake of another issuer.
// If no issuer takes Responses, read has refused it already.
func (v *Validator) judgeResponse(inResponse bool, issuer *Issuer) *Refusal {
	accepted := issuer.AcceptResponse || issuer.AcceptSignedResponse
	if inResponse && !accepted && v.triesResponses() {
		return responseNotAccepted(false)
	}
	return nil
}
