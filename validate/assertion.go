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

	// Expires is when the assertion stops being valid as it was delivered.
	Expires time.Time
	// LastExpiry is when the last of its bearer confirmations does, whether or
	// not that one holds now. A replay store must remember the ID until then.
	LastExpiry time.Time
	OneTimeUse bool
	// EncryptedParts is whether it has an EncryptedID or an EncryptedAttribute. Such
	// a part may be another issuer's, so the sender must not be told what it held.
	EncryptedParts bool

	// Presenters are the clients named by the confirmations that hold. It is
	// empty if any of them names nobody but the subject.
	Presenters []string
	// Delegates is the chain of a Delegation Restriction, the presenter last.
	Delegates []string

	Authentications []Authentication
	// Attributes holds the values by attribute Name, in document order.
	Attributes map[string][]string
	// Qualifiers holds, by attribute Name, the NameQualifier of each value that is a NameID.
	Qualifiers map[string][]string
	// FriendlyNames holds the Name of each attribute that has a FriendlyName, by that.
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

// Report is everything that validation found.
type Report struct {
	// Accepted is the yes: the claims of an assertion whose signature and every
	// rule hold. It is nil in any other report, and it alone may be acted on.
	Accepted *Assertion
	// Refusal is the first rule that failed, or nil if the assertion is accepted.
	Refusal *Refusal
	// Verified is whether Claims are those of a good signature. If it is false,
	// they are only what an unauthenticated caller sent, and are to be shown as such.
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
