package exchange

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/domain"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// maxRefreshWait is how long a request waits for an issuer's new keys.
const maxRefreshWait = 3 * time.Second

// role is what an assertion is presented as.
type role int

const (
	grantRole role = iota
	clientRole
)

// code is the error that a fault of the assertion gets (RFC 7522 §3.1 and §3.2).
func (r role) code() oauth.Code {
	if r == clientRole {
		return oauth.InvalidClient
	}
	return oauth.InvalidGrant
}

// assertion is the claims of an assertion, and the party whose policy they are under.
type assertion struct {
	*validate.Assertion
	party      *party
	domains    *domain.List // that its scoped attributes are held to, or nil
	verifiedAt time.Time
}

// verification is what became of one presented assertion. It is zero if there was none.
type verification struct {
	refusal *oauth.Refusal
	// report is nil if the assertion was not even decoded.
	report *validate.Report
	// assertion is nil if no party speaks for the Issuer. Beside a refusal, its
	// claims may be shown, but never acted on.
	assertion *assertion
	// configured names the party whose keys were wanted, or is empty.
	configured string
	duration   time.Duration
	// leniencies is nil beside a refusal.
	leniencies []string
}

// assertions is what a request has proved, up to its first refusal.
type assertions struct {
	refusal                *oauth.Refusal
	clientAssertion, grant verification
	client                 client
}

// judgeFunc is validate's Judge, or its Explain.
type judgeFunc func(*validate.Validator, []byte, validate.Delivery) *validate.Report

// verifier verifies the assertions of one request.
type verifier struct {
	validator *validate.Validator
	judge     judgeFunc
	directory *directory
	room      verifyingRoom
	now       func() time.Time
	from      netip.Addr
	// clientAudience, unless empty, is the one Audience of a client assertion.
	clientAudience string
}

// verifyRequest authenticates the client, and only then looks at the grant.
func (v verifier) verifyRequest(ctx context.Context, request form.Request) assertions {
	named, refused := request.NamedClient()
	all := assertions{refusal: refused, client: client{NamedClient: named}}
	if all.refusal == nil && request.ClientAssertion != nil {
		all.clientAssertion = v.verify(ctx, request.ClientAssertion, clientRole)
		all.refusal = all.clientAssertion.refusal
		if all.refusal == nil {
			all.client, all.refusal = authenticateClient(all.client, all.clientAssertion.assertion)
		}
	}
	if all.refusal == nil && request.Grant != nil {
		all.grant = v.verify(ctx, request.Grant, grantRole)
		all.refusal = all.grant.refusal
	}
	return all
}

// verify validates one assertion, and again whenever new keys may have come.
// A party is asked once for each reason: one federation's "no" leads on to the
// next, and a stored copy may turn out to lack the key.
func (v verifier) verify(ctx context.Context, presented *form.Assertion, as role) verification {
	result, signer := v.validate(ctx, presented, as)
	type question struct {
		of     *party
		reason validate.Reason
	}
	var asked []question
	for lacksKey(result) && signer.entry.party != nil {
		next := question{signer.entry.party, result.refusal.Reason}
		if slices.Contains(asked, next) || !awaitRefresh(ctx, next.of.Sources, signer.entityID) {
			break
		}
		asked = append(asked, next)
		before := result.duration
		result, signer = v.validate(ctx, presented, as)
		result.duration += before
	}
	return result
}

// validate also returns the last lookup, whose party's refresh could change the verdict.
func (v verifier) validate(ctx context.Context, presented *form.Assertion, as role) (verification, *lookup) {
	signer := &lookup{directory: v.directory, role: as}
	leave, admitted := v.room.enter(ctx, presented.Size())
	if !admitted {
		return verification{refusal: oauth.Busy()}, signer
	}
	defer leave()

	now := v.now()
	xml, oddlyEncoded, err := presented.XML()
	if err != nil {
		return verification{refusal: as.code().Refuse(oauth.BadBase64, "the assertion is not valid base64url: %v", err)}, signer
	}
	validator := *v.validator
	validator.Trust = signer
	if as == clientRole {
		validator.SoleAudience = v.clientAudience
	}
	report := v.judge(&validator, xml, validate.Delivery{Time: now, From: v.from})
	result := verification{report: report, refusal: refusalOf(report, as), duration: v.now().Sub(now)}
	party := signer.entry.party
	if party != nil && !signer.entry.maybeInvented {
		result.configured = party.name
	}
	if party != nil && (!party.federated || signer.entry.presence == found) {
		result.assertion = &assertion{Assertion: &report.Claims, party: party, domains: signer.entry.domains, verifiedAt: now}
	}
	if result.refusal == nil && result.assertion != nil {
		result.leniencies = lenienciesOf(report, signer.entry, oddlyEncoded)
	}
	return result, signer
}

// lenienciesOf adds ours to those of validate. An assertion that may be reused is
// not recorded, so it counts whether it is reused or not.
func lenienciesOf(report *validate.Report, signer entry, oddlyEncoded bool) []string {
	needed := report.Leniencies
	if signer.unscoped && slices.ContainsFunc(slices.Collect(maps.Keys(report.Claims.Attributes)), domain.IsScoped) {
		needed = append(needed, "unscoped")
	}
	if signer.party.AcceptReuse && !report.Claims.OneTimeUse {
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
	directory *directory
	role      role
	entityID  string
	entry     entry
}

func (l *lookup) Issuer(entityID string, now time.Time) (*validate.Issuer, error) {
	l.entityID, l.entry = entityID, l.directory.find(entityID, l.role, now)
	return l.entry.trust, l.entry.cause
}

func refusalOf(report *validate.Report, as role) *oauth.Refusal {
	switch {
	case report.Refusal == nil:
		return nil
	case report.Refusal.Reason == validate.KeysUnavailable:
		return &oauth.Refusal{Refusal: *report.Refusal, Code: oauth.Unavailable}
	}
	return &oauth.Refusal{Refusal: *report.Refusal, Code: as.code()}
}

func lacksKey(v verification) bool {
	return v.refusal != nil &&
		slices.Contains([]validate.Reason{validate.UnknownKey, validate.UnknownIssuer, validate.KeysUnavailable}, v.refusal.Reason)
}

// awaitRefresh asks the sources for an early look, and reports whether a second
// try is worth it. The wait holds none of the room for verifying.
func awaitRefresh(ctx context.Context, sources []KeySource, entityID string) bool {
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
