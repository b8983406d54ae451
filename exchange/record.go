package exchange

import (
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// The values of [Record.Kind].
const (
	kindGrant   = "grant"
	kindClient  = "client"
	kindBoth    = "grant_and_client"
	kindUnknown = "unknown"
)

// The values of [Record.Outcome].
const (
	outcomeAccepted      = "accepted"
	outcomeRefused       = "refused"
	outcomeUpstreamError = "upstream_error"
	outcomeFailed        = "failed"
)

// Record is the account of one exchange. It holds no assertion, secret or token.
type Record struct {
	// ID is also the error_id of an error response.
	ID string
	// Kind is grant, client, grant_and_client, or unknown if the request could
	// not be read.
	Kind string
	// Outcome is accepted, refused (by us, with a 4xx), upstream_error (its
	// answer was no success) or failed (we answered with a 5xx).
	Outcome string
	Reason  validate.Reason
	Detail  string
	Notes   []string

	// Configured names the Issuer, Federation or Client whose keys were tried.
	// Unlike the fields below, it never comes from the request.
	Configured string
	// Verified is whether a good signature covers Issuer and AssertionID. They
	// are the grant's, or else the client assertion's.
	Verified            bool
	Issuer, AssertionID string
	// Subject is empty unless it is verified.
	Subject string
	// ClientID is the client that the request names, and ClientVerified whether
	// we authenticated it or left that to the upstream.
	ClientID       string
	ClientVerified bool
	Scope          string

	// UpstreamStatus is zero if the upstream gave no answer.
	UpstreamStatus int
	// Released is whether the assertions can be sent again.
	Released bool
	// Warning is advice for the operator, given once.
	Warning string

	// VerifyTime and StoreTime are zero if the step was not reached.
	VerifyTime, StoreTime time.Duration
	StoreFailed           bool
}
