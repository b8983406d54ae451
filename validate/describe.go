package validate

import (
	"fmt"
	"time"
)

// describe says, for Explain, what it means that a rule held.
func (j *judgement) describe(rule string) string {
	switch rule {
	case "document":
		text := "a SAML 2.0 Assertion"
		if j.encrypted {
			text += ", decrypted from " + j.cipher
		}
		if j.inResponse {
			text += ", taken from a Response"
		}
		return text
	case "structure":
		return fmt.Sprintf("ID %.80q, issued %s", j.Claims.ID, j.Claims.IssueInstant.Format(time.RFC3339))
	case "issuer":
		return fmt.Sprintf("%.200q is trusted", j.Claims.Issuer)
	case "response":
		return "the Response is signed with a key of its Issuer, which has `accept signed_response`"
	case "signature":
		return "made with a key of this issuer, over the whole assertion"
	case "strength":
		return j.proof.signature.Algorithms() + ", by " + j.proof.key.describe()
	case "subject":
		return fmt.Sprintf("NameID %.200q", j.Claims.Subject)
	case "time":
		return "issued, and within its Conditions, at " + j.Time.UTC().Format(time.RFC3339)
	case "audience":
		return "every AudienceRestriction names this server"
	case "conditions":
		return "every condition is understood"
	case "confirmation":
		return "a bearer confirmation holds until " + j.Claims.Expires.Format(time.RFC3339)
	default:
		return fmt.Sprintf("attributes: %d, AuthnStatements: %d", len(j.Claims.Attributes), len(j.Claims.Authentications))
	}
}
