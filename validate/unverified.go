package validate

import (
	"time"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlenc"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

const (
	saml  = "urn:oasis:names:tc:SAML:2.0:assertion"
	samlp = "urn:oasis:names:tc:SAML:2.0:protocol"
)

// unverified is a document as anyone may have sent it. Nothing in it counts
// before authenticate has returned a signed, and its own methods can only refuse.
type unverified struct {
	// root is the Assertion, once the document is unwrapped.
	root   *etree.Element
	header header
	// response is nil unless the signature of a Response may have to stand for the assertion's.
	response *outerSignature
	wrapping
}

// wrapping is what stood around an Assertion.
type wrapping struct {
	inResponse bool
	// encryption is nil unless the assertion was given to a private key.
	encryption *xmlenc.Envelope
	// decrypter counts the uses of private keys, for the assertion and its parts together.
	decrypter *xmlenc.Decrypter
	asSent    bindingsAsSent
}

func (w wrapping) isEncrypted() bool { return w.encryption != nil }

func (w wrapping) isCBC() bool { return w.isEncrypted() && w.encryption.IsCBC() }

// read finds the Assertion in a document, and checks its structure. The result
// can be authenticated only if ruleStructure held. On its way, read verifies the
// signature of a Response, since that decides how an encrypted assertion is opened.
func (v *Validator) read(document []byte, now time.Time, explain bool) (unverified, findings) {
	top, err := xmltree.Parse(document, xmlLimits())
	if err != nil {
		return unverified{}, findings{{ruleDocument, notXML(document, err)}}
	}

	const usualRules = 12
	found := make(findings, 0, usualRules)
	if xmltree.Is(top, samlp, "Response") && !v.triesResponses() {
		inside, err := assertionOf(top)
		refusal := responseNotAccepted(err == nil && mayNeedOuterSignature(top, inside))
		if err != nil || !explain {
			return unverified{}, findings{{ruleDocument, refusal}}
		}
		found = append(found, finding{"response", refusal}) // Explain goes on, to show what is inside.
	}

	sent, refusal := v.unwrap(top, now)
	found = append(found, finding{ruleDocument, refusal})
	if refusal != nil {
		return sent, found
	}
	sent.header, refusal = checkStructure(sent.root)
	if refusal == nil {
		sent.asSent, refusal = sent.asSent.with(sent.root)
	}
	return sent, append(found, finding{ruleStructure, refusal})
}

// unwrap finds the one Assertion that the top of a document is or holds.
func (v *Validator) unwrap(top *etree.Element, now time.Time) (unverified, *Refusal) {
	sent := unverified{root: top}
	sent.decrypter = &xmlenc.Decrypter{Keys: v.DecryptionKeys, Operations: maxKeyOperations}
	var refusal *Refusal
	if xmltree.Is(sent.root, samlp, "Response") {
		sent, refusal = v.openResponse(sent, now)
		if refusal != nil {
			return sent, refusal
		}
	}
	if xmltree.Is(sent.root, saml, "EncryptedAssertion") {
		sent, refusal = v.decryptAssertion(sent)
		if refusal != nil {
			return sent, refusal
		}
	}
	if !xmltree.Is(sent.root, saml, "Assertion") {
		return sent, notAnAssertion(sent.root)
	}
	return sent, nil
}

// refuse is the report on a document that no signature covers. Its claims are
// the few that the log needs to say who was refused.
func (u unverified) refuse(found findings) *Report {
	report := &Report{Refusal: found.refusal(), Claims: u.header.claims()}
	if report.Claims.Issuer == "" && u.response != nil {
		report.Claims.Issuer = u.response.entityID
	}
	if u.isEncrypted() {
		report.Refusal = conceal(*report.Refusal, u.isCBC())
	}
	return report
}

// preview is refuse for Explain: it also reads the claims and lists their rules.
// It opens no encrypted part, and its report is never Verified or Accepted.
func (u unverified) preview(expected expectations, found findings) (*Report, findings) {
	report := u.refuse(found)
	read := claimReader{expectations: expected, open: leaveSealed}.read(u.root)
	report.Claims = read.claims
	report.Notes = read.notes
	return report, append(found, read.found...)
}

// conceal gives every failure one Message, from decryption until a signature shows
// that the plaintext is its own issuer's. A sender who could tell failures apart
// could alter a captured ciphertext, and learn its plaintext from our answers.
// Reason and Detail still differ, for the log; Secret keeps Detail from the sender.
func conceal(refusal Refusal, cbc bool) *Refusal {
	switch {
	case refusal.Reason == ResponseNotAccepted:
		return &refusal // Only Explain decrypts after this, and the plaintext had no say in it.
	case refusal.Reason == KeysUnavailable && !cbc:
		return &refusal // Nobody can alter AES-GCM data, so an outage gives nothing away.
	case refusal.Reason == KeysUnavailable:
		refusal.Reason = UnknownIssuer // The status of an outage would differ from the rest.
	}
	refusal.Message = concealed
	refusal.Secret = true
	return &refusal
}
