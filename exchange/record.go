package exchange

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/answer"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/claim"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/hint"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/upstream"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/verify"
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
	// answer was an error) or failed (we answered with a 5xx).
	Outcome string
	Reason  validate.Reason
	Detail  string
	Notes   []string

	// Configured names the Issuer, Federation or Client whose keys were wanted.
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
	// Leniencies are those that the valid assertions needed.
	Leniencies []Leniency

	// UpstreamStatus is zero if the upstream gave no answer.
	UpstreamStatus int
	// UpstreamError is the error code in its answer, or empty.
	UpstreamError string
	// Released is whether the assertions can be sent again.
	Released bool
	// Warning is advice for the operator, one to a line. Each is given once.
	Warning string

	// VerifyTime and StoreTime are zero if the step was not reached.
	VerifyTime, StoreTime time.Duration
	StoreFailed           bool
}

// Leniency is a word of `accept`, or "encoding" for what `strict` would refuse.
type Leniency struct {
	// Configured is as in Record, for the assertion that needed it.
	Configured, Name string
}

// The methods below copy what a step returned. No step reads a Record, so what
// is logged cannot change what happens.

func (r *Record) addRequest(request form.Request) {
	r.Scope = request.Scope()
	switch {
	case request.Grant != nil && request.ClientAssertion != nil:
		r.Kind = kindBoth
	case request.Grant != nil:
		r.Kind = kindGrant
	case request.ClientAssertion != nil:
		r.Kind = kindClient
	}
}

func (r *Record) addAccount(account *verify.Account) {
	r.addClient(account.Client)
	r.addVerification(account.ClientAssertion)
	r.addVerification(account.Grant)
}

func (r *Record) addClient(client policy.Client) {
	r.ClientID = client.ID
	r.ClientVerified = client.Verified()
}

// addVerification replaces the facts of an earlier assertion.
func (r *Record) addVerification(v verify.Verification) {
	r.VerifyTime += v.Duration
	if v.Report == nil {
		return
	}
	r.Configured = v.Configured
	r.Verified = v.Report.Verified
	r.Issuer = v.Report.Claims.Issuer
	r.AssertionID = v.Report.Claims.ID
	r.Subject = ""
	if v.Report.Verified {
		r.Subject = v.Report.Claims.Subject
	}
	r.Notes = append(r.Notes, v.Report.Notes...)
	for _, name := range v.Leniencies {
		r.Leniencies = append(r.Leniencies, Leniency{v.Configured, name})
	}
}

func (r *Record) addDecision(d policy.Decision) {
	r.addClient(d.Client)
	r.Scope = d.Scope
	r.Subject = cmp.Or(d.Subject.Full, r.Subject)
	r.Notes = append(r.Notes, hint.Notes(d)...)
}

func (r *Record) addClaim(attempt claim.Attempt) {
	r.StoreTime = attempt.Duration
	r.StoreFailed = attempt.StoreFailed
}

func (r *Record) addHandOff(told handoff.Decision) { r.ClientID = told.ClientID }

func (r *Record) addReply(reply upstream.Reply, detail string) {
	r.UpstreamStatus = reply.Status
	r.UpstreamError = reply.Said.Code
	r.Detail = detail
	r.Outcome = outcomeUpstreamError
	if reply.IsSuccess() {
		r.Outcome = outcomeAccepted
	}
	r.addNote(reply.Note)
	r.addRelease(reply.Release)
}

func (r *Record) addNote(note string) {
	if note != "" {
		r.Notes = append(r.Notes, note)
	}
}

func (r *Record) addRelease(release claim.Release) {
	r.Released = release.Done
	if release.Err != nil {
		r.StoreFailed = true
		r.addNote("the assertion stays spent until the replay store answers, because releasing it failed: " +
			release.Err.Error())
	}
}

func (r *Record) addWarning(warning string) {
	r.Warning = strings.TrimSpace(r.Warning + "\n" + warning)
}

func (r *Record) addRefusal(refused *oauth.Refusal) {
	r.Reason = refused.Reason
	r.Detail = refused.Detail
	r.Outcome = outcomeRefused
	if answer.Status(refused) >= http.StatusInternalServerError {
		r.Outcome = outcomeFailed
	}
}
