package hint

import (
	"crypto/ecdsa"
	"crypto/rsa"
	"fmt"
	"time"
)

// Facts are what Held may say of an assertion.
type Facts struct {
	InResponse bool
	Cipher     string // empty if the assertion was not encrypted
	Algorithms string
	Key        any // that made the signature

	ID, Issuer, Subject         string
	Now, Issued, Expires        time.Time
	Attributes, Authentications int
}

// Held says what it means that a rule held.
func Held(rule string, f Facts) string {
	switch rule {
	case "document":
		text := "a SAML 2.0 Assertion"
		if f.Cipher != "" {
			text += ", decrypted from " + f.Cipher
		}
		if f.InResponse {
			text += ", taken from a Response"
		}
		return text
	case "structure":
		return fmt.Sprintf("ID %.80q, issued %s", f.ID, f.Issued.Format(time.RFC3339))
	case "issuer":
		return fmt.Sprintf("%.200q is trusted", f.Issuer)
	case "response":
		return "the Response is signed with a key of its Issuer, which has `accept signed_response`"
	case "signature":
		return "made with a key of this issuer, over the whole assertion"
	case "strength":
		return f.Algorithms + ", by " + describeKey(f.Key)
	case "subject":
		return fmt.Sprintf("NameID %.200q", f.Subject)
	case "time":
		return "issued, and within its Conditions, at " + f.Now.UTC().Format(time.RFC3339)
	case "audience":
		return "every AudienceRestriction names this server"
	case "conditions":
		return "every condition is understood"
	case "confirmation":
		return "a bearer confirmation holds until " + f.Expires.Format(time.RFC3339)
	default:
		return fmt.Sprintf("attributes: %d, AuthnStatements: %d", f.Attributes, f.Authentications)
	}
}

func describeKey(key any) string {
	switch key := key.(type) {
	case *rsa.PublicKey:
		return fmt.Sprintf("a key of %d bits", key.N.BitLen())
	case *ecdsa.PublicKey:
		return "a key on " + key.Params().Name
	}
	return "a shared secret"
}
