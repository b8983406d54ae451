package verify

import (
	"context"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/directory"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/hint"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/domain"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Verification is what became of one assertion. It is zero if the request had none.
type Verification struct {
	accepted *policy.Accepted // the yes, or nil
	Refusal  *oauth.Refusal

	// Report is nil if the assertion was not even decoded.
	Report *validate.Report
	// Claims are as much as was read, signed or not. They are nil if no party speaks for the Issuer.
	Claims *policy.Claims
	// Configured names the party whose keys were wanted, or is empty.
	Configured string
	Duration   time.Duration
	// Leniencies is nil beside a refusal.
	Leniencies []string
}

// validate judges an assertion once, by the keys of the moment. It also returns the
// last lookup, whose party may be asked for new keys.
func (v Verifier) validate(ctx context.Context, presented *form.Assertion, as oauth.Role) (Verification, *lookup) {
	signer := &lookup{directory: v.Directory, role: as}
	leave, admitted := v.Room.enter(ctx, presented.Size())
	if !admitted {
		return Verification{Refusal: oauth.Busy()}, signer
	}
	defer leave()

	now := v.Now()
	xml, oddlyEncoded, err := presented.XML()
	if err != nil {
		refused := as.Code().Refuse(oauth.BadBase64, "the assertion is not valid base64url: %v", err)
		return Verification{Refusal: refused}, signer
	}
	report := v.judge(xml, signer, now)
	result := Verification{Report: report, Refusal: refusalOf(report, as), Duration: v.Now().Sub(now)}

	entry := signer.entry
	if entry.Party == nil {
		return result, signer
	}
	if entry.Party.Disabled && result.Refusal != nil { // The validator knows only that it has no keys.
		result.Refusal.Reason, result.Refusal.Detail = oauth.Disabled, entry.Cause.Error()
	}
	if !entry.MaybeInvented {
		result.Configured = entry.Party.Name
	}
	if result.Refusal != nil && entry.Party.SelfSigner {
		result.Refusal.Detail += hint.ForClientBlock(result.Refusal.Detail, entry.Party.Name)
		for i, check := range report.Checks {
			report.Checks[i].Detail += hint.ForClientBlock(check.Detail, entry.Party.Name)
		}
	}
	// A federation's policy is only for the entities that it is known to hold.
	if entry.Party.Federated && entry.Presence != directory.Found {
		return result, signer
	}
	party := policy.Party{
		Policy:      &entry.Party.Policy,
		Federated:   entry.Party.Federated,
		AcceptReuse: entry.Party.AcceptReuse,
		Domains:     entry.Domains,
	}
	result.Claims = &policy.Claims{Assertion: &report.Claims, Party: party, JudgedAt: now}
	result.accepted = policy.Accept(report, party, now)
	if result.accepted != nil {
		result.Leniencies = lenienciesOf(report, entry, oddlyEncoded)
	}
	return result, signer
}

func (v Verifier) judge(xml []byte, signer *lookup, now time.Time) *validate.Report {
	validator := *v.Validator
	validator.Trust = signer
	if signer.role == oauth.ClientRole {
		validator.SoleAudience = v.ClientAudience
	}
	delivery := validate.Delivery{Time: now, From: v.From}
	if v.Explain {
		return validator.Explain(xml, delivery)
	}
	return validator.Judge(xml, delivery)
}

// lookup is the validate.Trust of one assertion. It keeps the directory's last
// answer. The validator asks last for the issuer whose signature it relies on, so
// the keys and the policy of an accepted assertion come from one entry.
type lookup struct {
	directory *directory.Directory
	role      oauth.Role
	entityID  string
	entry     directory.Entry
}

func (l *lookup) Issuer(entityID string, now time.Time) (*validate.Issuer, error) {
	l.entityID = entityID
	l.entry = l.directory.Find(entityID, l.role, now)
	return l.entry.Trust, l.entry.Cause
}

func refusalOf(report *validate.Report, as oauth.Role) *oauth.Refusal {
	if report.Refusal == nil {
		return nil
	}
	if report.Refusal.Reason == validate.KeysUnavailable {
		return &oauth.Refusal{Refusal: *report.Refusal, Code: oauth.Unavailable}
	}
	return &oauth.Refusal{Refusal: *report.Refusal, Code: as.Code()}
}

// lenienciesOf adds the gate's to those of validate. An assertion that may be reused
// is not recorded, so it counts whether it is reused or not.
func lenienciesOf(report *validate.Report, signer directory.Entry, oddlyEncoded bool) []string {
	needed := report.Leniencies
	if signer.Unscoped && hasScopedAttribute(report.Claims.Attributes) {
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

func hasScopedAttribute(attributes map[string][]string) bool {
	for name := range attributes {
		if domain.IsScoped(name) {
			return true
		}
	}
	return false
}
