package validate

import (
	"cmp"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

const statusSuccess = "urn:oasis:names:tc:SAML:2.0:status:Success"

// signedResponse is the verdict on the signature of a Response. It matters only
// if the assertion turns out to have no signature of its own.
type signedResponse struct {
	entityID, destination string
	issuer                *Issuer // nil if it is not known
	// refusal is nil if the signature holds, and may stand for the assertion's.
	refusal *Refusal
	proof   proof
}

func (r *signedResponse) holds() bool { return r != nil && r.refusal == nil }

// ownFault is the refusal of a Response whose issuer relies on signing them, or nil.
func (r *signedResponse) ownFault() *Refusal {
	if r == nil || r.issuer == nil || !r.issuer.AcceptSignedResponse {
		return nil
	}
	return r.refusal
}

// openResponse returns the assertion of a Response, which may be encrypted. If
// the Response's signature holds, that is a part of the tree that was hashed.
func (j *judgement) openResponse(response *etree.Element) (*etree.Element, error) {
	j.inResponse = true
	assertion, err := assertionOf(response)
	onlyOuterSignature := err == nil && isSigned(response) && !isSigned(assertion)
	switch {
	case !j.triesResponses() && (err != nil || !j.explain):
		return nil, responseNotAccepted(onlyOuterSignature)
	case !j.triesResponses():
		j.rule("response", responseNotAccepted(onlyOuterSignature)) // and go on, to show what is inside
		return assertion, nil
	case err != nil:
		return nil, err
	case !onlyOuterSignature:
		return assertion, nil
	}
	if refusal := j.noteEncrypted(response); refusal != nil {
		return nil, refusal
	}
	j.response = j.verifyResponse(response)
	return assertion, nil
}

func (j *judgement) triesResponses() bool { return j.TryResponse || j.TrySignedResponse }

func isSigned(el *etree.Element) bool {
	return len(xmltree.Named(el, xmlsig.Namespace, "Signature")) > 0
}

func assertionOf(response *etree.Element) (*etree.Element, error) {
	status, err1 := xmltree.One(response, samlp, "Status")
	code, err2 := xmltree.Optional(status, samlp, "StatusCode")
	if err := cmp.Or(err1, err2); err != nil {
		return nil, err
	}
	if value := xmltree.Attr(code, "Value"); value != statusSuccess {
		return nil, refuse(BadResponse, "the status of the Response is %.100q, not Success", value)
	}
	assertions := append(xmltree.Named(response, saml, "Assertion"), xmltree.Named(response, saml, "EncryptedAssertion")...)
	if len(assertions) != 1 {
		return nil, refuse(BadResponse, "the Response holds %d assertions, not one", len(assertions))
	}
	return assertions[0], nil
}

// verifyResponse tells of a missing option only once the signature holds, so
// that a sender cannot learn whom we trust.
func (j *judgement) verifyResponse(response *etree.Element) *signedResponse {
	if !j.TrySignedResponse {
		return &signedResponse{refusal: onlyResponseSigned()}
	}
	name, err := xmltree.One(response, saml, "Issuer")
	if err := cmp.Or(err, xmltree.Only(name, saml)); err != nil {
		return &signedResponse{refusal: refuse(OnlyResponseSigned, "%v, so its signature cannot stand for that of the Assertion", err)}
	}
	r := &signedResponse{entityID: xmltree.Text(name), destination: xmltree.Attr(response, "Destination")}
	j.Claims.Issuer = r.entityID // for the log, if the assertion cannot be read
	signature, err := xmlsig.Read(response)
	issuer, unknown := j.findIssuer(r.entityID)
	if r.issuer, r.refusal = issuer, cmp.Or(refusalOf(err, MalformedSignature), unknown); r.refusal != nil {
		return r
	}
	switch key, refusal := verify(signature, issuer.Keys); {
	case refusal != nil:
		r.refusal = refuse(refusal.Reason, "the signature of the Response: %s", refusal.Detail)
	case !issuer.AcceptSignedResponse:
		r.refusal = onlyResponseSigned()
	default:
		r.proof, r.refusal = proof{signature, key}, judgeStrength(signature, key, issuer)
	}
	return r
}

// authenticateByResponse reports whether the Response vouches for its unsigned
// assertion. One issuer can sign a Response around another's ciphertext, so
// nothing is verified before the two Issuers are seen to be one.
func (j *judgement) authenticateByResponse() bool {
	if !j.rule("response", j.response.refusal) {
		if j.response.entityID == j.Claims.Issuer {
			j.issuer = cmp.Or(j.response.issuer, j.issuer) // for Explain
		}
		return false
	}
	if j.Claims.Issuer != j.response.entityID {
		return j.rule("issuer", refuse(IssuerMismatch, "the Response is signed by %.200q, but its unsigned Assertion has the Issuer %.200q",
			j.response.entityID, j.Claims.Issuer))
	}
	j.issuer = j.response.issuer
	j.rely(j.response.proof)
	j.need("signed_response", true)
	return j.rule("issuer", nil) && j.rule("strength", nil)
}

func onlyResponseSigned() *Refusal {
	return refuse(OnlyResponseSigned, "the Response is signed but its Assertion is not; have the IdP sign the assertion, or add `accept signed_response` to the issuer")
}

func responseNotAccepted(onlyOuterSignature bool) *Refusal {
	if onlyOuterSignature {
		return refuse(ResponseNotAccepted, "this is a whole samlp:Response; add `accept signed_response` to the issuer, "+
			"or `accept response` if the IdP signs the assertion too")
	}
	return refuse(ResponseNotAccepted, "this is a whole samlp:Response; send only its Assertion, or add `accept response` to the issuer")
}
