package validate

import (
	"slices"
	"time"
)

// Assertion holds the claims of an assertion.
type Assertion struct {
	// ID is "digest:" and the signed digest in hexadecimal, for an assertion that has none.
	ID            string
	Issuer        string
	IssueInstant  time.Time
	Subject       string // the NameID
	SubjectFormat string
	// SubjectQualifier is the NameQualifier of the NameID.
	SubjectQualifier string

	// Expires is the NotOnOrAfter that applies to the assertion as it was delivered.
	// It is accepted until then, plus the clock skew.
	Expires time.Time
	// LastExpiry is that of the last of its bearer confirmations, whether or
	// not that one holds now. A replay store must remember the ID until then, plus
	// the largest clock skew of the Validator and its issuers.
	LastExpiry time.Time
	OneTimeUse bool
	// EncryptedParts is whether we tried to open an EncryptedID or EncryptedAttribute.
	// Such a part may be another issuer's, so a refusal must not tell what it held.
	EncryptedParts bool

	// Presenters are the clients named by the confirmations that hold. It is
	// empty, so that anyone may present the assertion, if one of them names nobody
	// or only repeats the subject's NameID.
	Presenters []string
	// Delegates is the chain of a Delegation Restriction, the presenter last.
	Delegates []string

	Authentications []Authentication
	// Attributes holds the values by attribute Name, in document order. An attribute
	// is left out whole if an encrypted part of it fails, so grant nothing for an absence.
	Attributes map[string][]string
	// Qualifiers holds, by attribute Name, the NameQualifiers of the values that are
	// NameIDs. Empty ones are left out, so they do not line up with Attributes.
	Qualifiers map[string][]string
	// FriendlyNames maps a FriendlyName to the Name of the last attribute that has it.
	FriendlyNames map[string]string
}

// Authentication is an AuthnStatement.
type Authentication struct {
	Instant      time.Time
	Context      string // the AuthnContextClassRef
	SessionIndex string
}

// PresentableBy reports whether the assertion names no presenter but this
// client. The empty ID stands for a client that did not identify itself.
func (a *Assertion) PresentableBy(clientID string) bool {
	if len(a.Delegates) > 0 && a.Delegates[len(a.Delegates)-1] != clientID {
		return false
	}
	return len(a.Presenters) == 0 || slices.Contains(a.Presenters, clientID)
}

// Check is the outcome of one rule.
type Check struct {
	Rule   string `json:"rule"`
	OK     bool   `json:"ok"`
	Detail string `json:"detail"`
}

// Report is everything that validation found. It is for the operator: Claims,
// Notes and Checks may tell of a plaintext, so none of them is for the sender.
type Report struct {
	// Accepted is the yes: the claims of an assertion whose signature and every
	// rule hold. It is nil in any other report, and it alone may be acted on.
	Accepted *Assertion
	// Refusal is the first rule that failed, or nil if the assertion is accepted.
	Refusal *Refusal
	// Verified is whether a key of the issuer signed the Claims, even if that key or
	// its algorithm is refused as weak. If it is false, they are only what an
	// unauthenticated caller sent, and are to be shown as such.
	Verified bool
	// Claims are as much as could be read.
	Claims Assertion
	// Notes tell of what was left out without a refusal.
	Notes []string
	// Leniencies are the Accept options of the Issuer that were needed, each by its
	// word in a Caddyfile, such as sha1. They count only if there is no Refusal.
	Leniencies []string
	// Checks has each rule that was judged. Only Explain fills it.
	Checks []Check
}
