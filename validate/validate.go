// Package validate judges SAML 2.0 bearer assertions by RFC 7522 §3: bytes,
// trust and a time go in; a verified [Assertion] or a [Refusal] comes out.
//
// A document passes through three types. An unverified is what anyone may have
// sent. Only the signature check turns that into a signed. Only a signed opens
// an EncryptedID or EncryptedAttribute, and yields an accepted [Assertion].
//
// It does no I/O and keeps no state. It does not detect replays (see package
// replay), build certificate chains or check revocation.
package validate

import (
	"crypto/rsa"
	"net/netip"
	"time"
)

// Validator holds what an authorization server expects of every assertion. It
// is safe for concurrent use.
type Validator struct {
	Trust Trust
	// Audiences are the names of the server.
	Audiences []string
	// SoleAudience, unless empty, is the only Audience that an assertion may have.
	// It replaces Audiences and those of the Issuer.
	SoleAudience string
	// Recipients are the URLs at which it takes assertions.
	Recipients []string
	// ClockSkew is allowed on every comparison with the present.
	ClockSkew time.Duration
	// MaxLifetime is how far ahead an expiry may lie. Zero sets no bound.
	MaxLifetime time.Duration
	// DecryptionKeys open encrypted assertions, IDs and attributes.
	DecryptionKeys []*rsa.PrivateKey

	// TryCBC, TryResponse and TrySignedResponse say that some issuer has the Accept
	// of that name. The choice to go on must be made before the issuer is known;
	// the real issuer is then held to its own setting.
	TryCBC, TryResponse, TrySignedResponse bool
}

// Delivery is how an assertion arrived.
type Delivery struct {
	Time time.Time
	// From is the sender, for issuers with CheckAddress.
	From netip.Addr
}

// Validate returns the claims of an acceptable assertion. Its error is always
// a [*Refusal].
func (v *Validator) Validate(document []byte, delivery Delivery) (*Assertion, error) {
	report := v.Judge(document, delivery)
	if report.Accepted == nil {
		return nil, report.Refusal
	}
	return report.Accepted, nil
}

// Judge is Validate for callers that also log who was refused.
func (v *Validator) Judge(document []byte, delivery Delivery) *Report {
	report, _ := v.judge(document, delivery, false)
	return report
}

// Explain gives the verdict of Judge, but goes on past a bad signature and
// lists every rule. It shows what an EncryptedAssertion holds, signed or not, so
// it is for an operator's tools, and must never answer a request.
func (v *Validator) Explain(document []byte, delivery Delivery) *Report {
	report, steps := v.judge(document, delivery, true)
	report.Checks = steps.checks(&report.Claims, delivery.Time)
	return report
}

// judge reads a document, checks its signature, and holds its claims to the
// rules. With explain, it also previews claims that no signature covers.
func (v *Validator) judge(document []byte, delivery Delivery, explain bool) (*Report, trail) {
	sent, found := v.read(document, delivery.Time, explain)
	if !found.held(ruleStructure) {
		return sent.refuse(found), trail{found: found, sent: sent}
	}

	signature := v.authenticate(sent, delivery.Time)
	found = append(found, signature.found...)
	if signature.signed == nil && !explain {
		return sent.refuse(found), trail{found: found, sent: sent}
	}

	expected := v.expectationsOf(signature.issuer, delivery, sent.response.signedDestination())
	if signature.signed == nil {
		report, found := sent.preview(expected, found)
		return report, trail{found: found, sent: sent}
	}
	report, found := signature.signed.judge(expected, found)
	return report, trail{found: found, sent: sent, signed: signature.signed}
}
