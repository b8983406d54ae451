package policy

import (
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/domain"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Party is what the configuration says of the issuer of an assertion.
type Party struct {
	Policy      *Policy
	Federated   bool
	AcceptReuse bool
	Domains     *domain.List // that its scoped attributes are held to, or nil
}

// Claims are what an assertion says. Nobody need have signed them, so they may be
// shown and previewed, but they buy nothing.
type Claims struct {
	*validate.Assertion
	Party
	JudgedAt time.Time
}

// Accepted is an assertion that the verifier has accepted. Only Accept makes one.
type Accepted struct{ claims Claims }

// Accept returns nil unless the report is a yes.
func Accept(report *validate.Report, party Party, judgedAt time.Time) *Accepted {
	if report.Accepted == nil {
		return nil
	}
	return &Accepted{Claims{Assertion: report.Accepted, Party: party, JudgedAt: judgedAt}}
}

// Claims returns what the issuer has signed.
func (a *Accepted) Claims() *Claims { return &a.claims }
