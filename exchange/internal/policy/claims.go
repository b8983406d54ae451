package policy

import (
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/domain"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Claims are those of an assertion, with the settings of the party that speaks for its Issuer.
type Claims struct {
	*validate.Assertion
	Policy      *Policy
	Federated   bool
	AcceptReuse bool
	Domains     *domain.List // that its scoped attributes are held to, or nil
	VerifiedAt  time.Time
}

// OwnerOf names another party in whose namespace the subject of a grant lies, or is empty.
type OwnerOf func(subject string, grant *Claims) string
