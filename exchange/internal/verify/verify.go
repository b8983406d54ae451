// Package verify has the assertions of a request validated, by the keys that the directory has.
package verify

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/directory"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/domain"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// maxRefreshWait is how long a request waits for an issuer's new keys.
const maxRefreshWait = 3 * time.Second

// Verification is what became of one presented assertion. It is zero if there was none.
type Verification struct {
	Refusal *oauth.Refusal
	// Report is nil if the assertion was not even decoded.
	Report *validate.Report
	// Assertion is nil if no party speaks for the Issuer. Beside a refusal, its
	// claims may be shown, but never acted on.
	Assertion *policy.Claims
	// Configured names the party whose keys were wanted, or is empty.
	Configured string
	Duration   time.Duration
	// Leniencies is nil beside a refusal.
	Leniencies []string
}

// Assertions is what a request has proved, up to its first refusal.
type Assertions struct {
	Refusal                *oauth.Refusal
	ClientAssertion, Grant Verification
	Client                 policy.Client
}

// JudgeFunc is validate's Judge, or its Explain.
type JudgeFunc func(*validate.Validator, []byte, validate.Delivery) *validate.Report

// Verifier verifies the assertions of one request.
type Verifier struct {
	Validator *validate.Validator
	Judge     JudgeFunc
	Directory *directory.Directory
	Room      Room
	Now       func() time.Time
	From      netip.Addr
	// ClientAudience, unless empty, is the one Audience of a client assertion.
	ClientAudience string
}

// VerifyRequest authenticates the client, and only then looks at the grant.
func (v Verifier) VerifyRequest(ctx context.Context, request form.Request) Assertions {
	named, refused := request.NamedClient()
	all := Assertions{Refusal: refused, Client: policy.Client{NamedClient: named}}
	if all.Refusal == nil && request.ClientAssertion != nil {
		all.ClientAssertion = v.Verify(ctx, request.ClientAssertion, oauth.ClientRole)
		all.Refusal = all.ClientAssertion.Refusal
		if all.Refusal == nil {
			all.Client, all.Refusal = policy.AuthenticateClient(all.Client, all.ClientAssertion.Assertion)
		}
	}
	if all.Refusal == nil && request.Grant != nil {
		all.Grant = v.Verify(ctx, request.Grant, oauth.GrantRole)
		all.Refusal = all.Grant.Refusal
	}
	return all
}

// Verify validates one assertion, and again whenever new keys may have come.
// A party is asked once for each reason: one federation's "no" leads on to the
// next, and a stored copy may turn out to lack the key.
func (v Verifier) Verify(ctx context.Context, presented *form.Assertion, as oauth.Role) Verification {
	result, signer := v.validate(ctx, presented, as)
	type question struct {
		of     *directory.Party
		reason validate.Reason
	}
	var asked []question
	for lacksKey(result) && signer.entry.Party != nil {
		next := question{signer.entry.Party, result.Refusal.Reason}
		if slices.Contains(asked, next) || !awaitRefresh(ctx, next.of.Sources, signer.entityID) {
			break
		}
		asked = append(asked, next)
		before := result.Duration
		result, signer = v.validate(ctx, presented, as)
		result.Duration += before
	}
	return result
}

// validate also returns the last lookup, whose party's refresh could change the verdict.
func (v Verifier) validate(ctx context.Context, presented *form.Assertion, as oauth.Role) (Verification, *lookup) {
	signer := &lookup{Directory: v.Directory, role: as}
	leave, admitted := v.Room.enter(ctx, presented.Size())
	if !admitted {
		return Verification{Refusal: oauth.Busy()}, signer
	}
	defer leave()

	now := v.Now()
	xml, oddlyEncoded, err := presented.XML()
	if err != nil {
		return Verification{Refusal: as.Code().Refuse(oauth.BadBase64, "the assertion is not valid base64url: %v", err)}, signer
	}
	validator := *v.Validator
	validator.Trust = signer
	if as == oauth.ClientRole {
		validator.SoleAudience = v.ClientAudience
	}
	report := v.Judge(&validator, xml, validate.Delivery{Time: now, From: v.From})
	result := Verification{Report: report, Refusal: refusalOf(report, as), Duration: v.Now().Sub(now)}
	party := signer.entry.Party
	if party != nil && !signer.entry.MaybeInvented {
		result.Configured = party.Name
	}
	if party != nil && (!party.Federated || signer.entry.Presence == directory.Found) {
		result.Assertion = &policy.Claims{Assertion: &report.Claims, Policy: &party.Policy, Federated: party.Federated, AcceptReuse: party.AcceptReuse, Domains: signer.entry.Domains, VerifiedAt: now}
	}
	if result.Refusal == nil && result.Assertion != nil {
		result.Leniencies = lenienciesOf(report, signer.entry, oddlyEncoded)
	}
	return result, signer
}

// lenienciesOf adds ours to those of validate. An assertion that may be reused is
// not recorded, so it counts whether it is reused or not.
func lenienciesOf(report *validate.Report, signer directory.Entry, oddlyEncoded bool) []string {
	needed := report.Leniencies
	if signer.Unscoped && slices.ContainsFunc(slices.Collect(maps.Keys(report.Claims.Attributes)), domain.IsScoped) {
		needed = append(needed, "unscoped")
	}
	if signer.Party.AcceptReuse && !report.Claims.OneTimeUse {
		needed = append(needed, "reuse")
	}
	if oddlyEncoded {
		needed = append(needed, "encoding")
	}
	return needed
}

// lookup is the validate.Trust of one assertion. It keeps the directory's last
// answer, which is about the signer of any claims that were verified.
type lookup struct {
	Directory *directory.Directory
	role      oauth.Role
	entityID  string
	entry     directory.Entry
}

func (l *lookup) Issuer(entityID string, now time.Time) (*validate.Issuer, error) {
	l.entityID, l.entry = entityID, l.Directory.Find(entityID, l.role, now)
	return l.entry.Trust, l.entry.Cause
}

func refusalOf(report *validate.Report, as oauth.Role) *oauth.Refusal {
	switch {
	case report.Refusal == nil:
		return nil
	case report.Refusal.Reason == validate.KeysUnavailable:
		return &oauth.Refusal{Refusal: *report.Refusal, Code: oauth.Unavailable}
	}
	return &oauth.Refusal{Refusal: *report.Refusal, Code: as.Code()}
}

func lacksKey(v Verification) bool {
	return v.Refusal != nil &&
		slices.Contains([]validate.Reason{validate.UnknownKey, validate.UnknownIssuer, validate.KeysUnavailable}, v.Refusal.Reason)
}

// awaitRefresh asks the sources for an early look, and reports whether a second
// try is worth it. The wait holds none of the room for verifying.
func awaitRefresh(ctx context.Context, sources []keys.Source, entityID string) bool {
	var pending []<-chan struct{}
	for _, source := range sources {
		if done := source.Refresh(entityID); done != nil {
			pending = append(pending, done)
		}
	}
	if pending == nil {
		return false
	}
	timeout := time.After(maxRefreshWait)
	for _, done := range pending {
		select {
		case <-done:
		case <-timeout:
			return true
		case <-ctx.Done():
			return false
		}
	}
	return true
}
