package validate

import (
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/validate/internal/hint"
)

// trail is how a report came about. Explain words it once the verdict is made.
type trail struct {
	found  findings
	sent   unverified
	signed *signed // nil if no signature holds
}

// checks has each rule that was judged: why it failed, or what it means that it held.
func (t trail) checks(claims *Assertion, now time.Time) []Check {
	facts := hint.Facts{
		InResponse: t.sent.inResponse, ID: t.sent.header.id, Issuer: claims.Issuer, Subject: claims.Subject,
		Now: now, Issued: claims.IssueInstant, Expires: claims.Expires,
		Attributes: len(claims.Attributes), Authentications: len(claims.Authentications),
	}
	if t.sent.isEncrypted() {
		facts.Cipher = t.sent.encryption.Cipher()
	}
	if t.signed != nil {
		facts.Algorithms = t.signed.proof.signature().Algorithms()
		facts.Key = t.signed.proof.key.material
	}
	checks := make([]Check, len(t.found))
	for i, one := range t.found {
		if one.refusal != nil {
			checks[i] = Check{Rule: one.rule, Detail: one.refusal.Detail}
		} else {
			checks[i] = Check{Rule: one.rule, OK: true, Detail: hint.Held(one.rule, facts)}
		}
	}
	return checks
}
