package validate

import (
	"cmp"
	"slices"
	"time"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate/internal/hint"
)

const statusSuccess = "urn:oasis:names:tc:SAML:2.0:status:Success"

// outerSignature is the verdict on the signature of a Response. It stands for the
// assertion's only if the assertion turns out to have none.
type outerSignature struct {
	entityID, destination string
	issuer                *Issuer // nil if it is not known
	// proof is nil unless the signature holds, is of an accepted kind, and its issuer has
	// `accept signed_response`. Otherwise, refusal says why.
	proof   *proof
	refusal *Refusal
}

func (o *outerSignature) holds() bool { return o != nil && o.proof != nil }

// signedDestination is the Destination of a Response whose signature holds, or "".
func (o *outerSignature) signedDestination() string {
	if !o.holds() {
		return ""
	}
	return o.destination
}

// ownFault is the refusal of a Response whose issuer relies on signing them, or nil.
func (o *outerSignature) ownFault() *Refusal {
	if o == nil || o.issuer == nil || !o.issuer.AcceptSignedResponse {
		return nil
	}
	return o.refusal
}

func (v *Validator) triesResponses() bool { return v.TryResponse || v.TrySignedResponse }

// openResponse moves the root from a Response to its assertion, which may be
// encrypted. If the Response's signature holds, the new root is a child of the
// very tree that was hashed.
func (v *Validator) openResponse(sent unverified, now time.Time) (unverified, *Refusal) {
	response := sent.root
	assertion, err := assertionOf(response)
	if err != nil {
		return sent, refusalOf(err, BadResponse)
	}
	sent.root = assertion
	sent.inResponse = true
	if !v.triesResponses() || !mayNeedOuterSignature(response, assertion) {
		return sent, nil
	}
	var refusal *Refusal
	sent.asSent, refusal = sent.asSent.with(response)
	if refusal != nil {
		return sent, refusal
	}
	sent.response = v.verifyResponse(response, now)
	return sent, nil
}

// mayNeedOuterSignature reports whether a Response is signed, and its assertion is
// unsigned or encrypted. If the assertion has a signature in the clear, that of the
// Response is never checked.
func mayNeedOuterSignature(response, assertion *etree.Element) bool {
	return hasSignature(response) && !hasSignature(assertion)
}

func hasSignature(el *etree.Element) bool {
	return len(xmltree.Named(el, xmlsig.Namespace, "Signature")) > 0
}

// assertionOf returns the one child of a successful Response that is an assertion.
func assertionOf(response *etree.Element) (*etree.Element, error) {
	status, err := xmltree.One(response, samlp, "Status")
	if err != nil {
		return nil, err
	}
	code, err := xmltree.Optional(status, samlp, "StatusCode")
	if err != nil {
		return nil, err
	}
	value := xmltree.Attr(code, "Value")
	if value != statusSuccess {
		return nil, refuse(BadResponse, "the status of the Response is %.100q, not Success", value)
	}
	assertions := slices.Concat(
		xmltree.Named(response, saml, "Assertion"),
		xmltree.Named(response, saml, "EncryptedAssertion"),
	)
	if len(assertions) != 1 {
		return nil, refuse(BadResponse, "the Response holds %d assertions, not one", len(assertions))
	}
	return assertions[0], nil
}

func (v *Validator) verifyResponse(response *etree.Element, now time.Time) *outerSignature {
	if !v.TrySignedResponse {
		return &outerSignature{refusal: onlyResponseSigned()}
	}
	name, err := xmltree.One(response, saml, "Issuer")
	if err == nil {
		err = xmltree.Only(name, saml)
	}
	if err != nil {
		refusal := refuse(OnlyResponseSigned, "%v, so its signature cannot stand for that of the Assertion", err)
		return &outerSignature{refusal: refusal}
	}
	outer := &outerSignature{entityID: xmltree.Text(name), destination: xmltree.Attr(response, "Destination")}
	signature, err := readSignature(response)
	issuer, unknown := v.findIssuer(outer.entityID, now)
	outer.issuer = issuer
	outer.refusal = cmp.Or(refusalOf(err, MalformedSignature), unknown)
	if outer.refusal == nil {
		outer.proof, outer.refusal = proveResponse(signature, issuer)
	}
	return outer
}

// proveResponse tells of a missing option only once the signature holds, so that
// a sender cannot learn whom we trust.
func proveResponse(signature *xmlsig.Signature, issuer *Issuer) (*proof, *Refusal) {
	proved, refusal := prove(signature, issuer.Keys)
	if proved == nil {
		return nil, refuse(refusal.Reason, "the signature of the Response: %s", refusal.Detail)
	}
	if !issuer.AcceptSignedResponse {
		return nil, onlyResponseSigned()
	}
	if refusal := cmp.Or(proved.judgeReference(issuer), proved.judgeStrength(issuer)); refusal != nil {
		return nil, refusal
	}
	return proved, nil
}

func onlyResponseSigned() *Refusal {
	return refuse(OnlyResponseSigned, "the Response is signed but its Assertion is not; "+
		"have the IdP sign the assertion, or add `accept signed_response` to the issuer")
}

func responseNotAccepted(onlyOuterSignature bool) *Refusal {
	return refuse(ResponseNotAccepted, "this is a whole samlp:Response; %s", hint.Response(onlyOuterSignature))
}
