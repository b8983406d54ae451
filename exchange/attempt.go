package exchange

import (
	"context"
	"net/netip"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// attempt is the state of one request with SAML in it.
type attempt struct {
	*Exchange
	ctx      context.Context
	endpoint *endpoint
	from     netip.Addr
	now      time.Time
	record   Record
	bodySent func() // gives back the room of a large body

	// refused is the first rule that failed.
	refused *refusal
	// explain goes on past that, and fills checks. Nothing is forwarded then.
	explain bool
	checks  []validate.Check

	client, grant *verified // the assertions, or nil
	subject       string
	granted       []string // nil if scope is the upstream's matter
	held          *replay.Claim
}

// verified is an assertion and the party that signed it.
type verified struct {
	*validate.Assertion
	party *party
}

func (x *Exchange) newAttempt(ctx context.Context, endpoint *endpoint, from netip.Addr) *attempt {
	return &attempt{Exchange: x, ctx: ctx, endpoint: endpoint, from: from, record: Record{ID: newID(), Kind: kindUnknown}}
}

// rule records an outcome.
func (a *attempt) rule(name, meaning string, refused *refusal) {
	if refused != nil {
		meaning = refused.Detail
		if a.refused == nil {
			a.refused = refused
		}
	}
	if a.explain {
		a.checks = append(a.checks, validate.Check{Rule: name, OK: refused == nil, Detail: meaning})
	}
}

func (a *attempt) goOn() bool { return a.refused == nil || a.explain }
