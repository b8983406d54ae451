// Package probe tests a running Caddy and its upstream together. It sends what a
// partner would, and then what an outsider could, and reports which rules hold.
package probe

import (
	"context"
	"crypto"
	"fmt"
	"net/url"
	"slices"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/mint"
)

// Plan is what to test, and as whom.
type Plan struct {
	// Config is the block's. Where a key or a secret could not be read, it has a stand-in.
	Config exchange.Config
	// UnreadKey and UnreadSecrets say why, or are nil.
	UnreadKey, UnreadSecrets error

	// Grant is minted anew for each request. So is ClientAssertion, unless it is nil.
	Grant           mint.Assertion
	ClientAssertion *mint.Assertion
	Key             crypto.Signer
	Certificate     []byte

	ClientID, ClientSecret, Scope string

	// URL is the token endpoint. Upstream is the server's own address, or nil.
	URL, Upstream *url.URL
}

// Check is the outcome of one rule. One that was skipped is not OK.
type Check struct {
	Rule    string `json:"rule"`
	OK      bool   `json:"ok"`
	Detail  string `json:"detail"`
	Skipped bool   `json:"skipped,omitempty"`
}

// Report is OK if no rule failed.
type Report struct {
	OK     bool    `json:"ok"`
	Checks []Check `json:"checks"`
	// Tokens counts those that the upstream was seen to issue, and PossibleTokens the
	// requests for which it may have issued one that Caddy withheld or that came too late.
	Tokens         int `json:"tokens"`
	PossibleTokens int `json:"possible_tokens,omitempty"`
}

func holds(rule, format string, args ...any) Check {
	return Check{Rule: rule, OK: true, Detail: fmt.Sprintf(format, args...)}
}

func fails(rule, format string, args ...any) Check {
	return Check{Rule: rule, Detail: fmt.Sprintf(format, args...)}
}

func skipped(why string, rules ...string) []Check {
	var checks []Check
	for _, rule := range rules {
		checks = append(checks, Check{Rule: rule, Skipped: true, Detail: why})
	}
	return checks
}

// prober is a Plan on its way.
type prober struct {
	Plan
	sender *sender
	// way is how the client's secret is sent.
	way secretWay
}

// Run tries each rule that applies to the block's mode. An error means that the Plan is unfit.
func Run(ctx context.Context, plan Plan) (Report, error) {
	if _, err := plan.Grant.Sign(plan.Key, plan.Certificate); err != nil {
		return Report{}, fmt.Errorf("signing, which needs an RSA or ECDSA key: %w", err)
	}
	if _, err := exchange.New(plan.Config); err != nil {
		return Report{}, err
	}
	p := prober{Plan: plan, sender: newSender()}
	token, spent, way := p.token(ctx)
	p.way = way
	checks := []Check{token}
	if token.OK {
		checks = append(checks, p.replay(ctx, spent), p.signature(ctx))
		handOffs := append([]Check{p.forged(ctx), p.direct(ctx)}, p.jwtChecks(ctx)...)
		// Wrong secrets are sent last. A server may lock the client for them, and would then refuse anything.
		checks = append(append(checks, p.clientSecret(ctx)), handOffs...)
	} else {
		rules := append([]string{"replay", "signature", "client_secret", "forged", "direct"}, p.jwtRules()...)
		checks = append(checks, skipped("a refusal shows nothing until a good assertion gets a token", rules...)...)
	}
	failed := slices.ContainsFunc(checks, func(c Check) bool { return !c.OK && !c.Skipped })
	return Report{OK: !failed, Checks: checks, Tokens: p.sender.tokens, PossibleTokens: p.sender.possibleTokens}, nil
}

// noting adds to the line of a rule that holds.
func (c Check) noting(applies bool, note string) Check {
	if applies && c.OK {
		c.Detail += "; " + note
	}
	return c
}

// issuer is the block of the grant's issuer, or else empty.
func (p prober) issuer() exchange.Issuer {
	for _, issuer := range p.Config.Issuers {
		if issuer.EntityID == p.Grant.Issuer {
			return *issuer
		}
	}
	return exchange.Issuer{}
}

// lendsSecret reports whether the upstream gets a secret for the client that the partner does not have.
func (p prober) lendsSecret() bool {
	if p.ClientID == "" {
		return p.Config.UpstreamClient != nil && p.Config.UpstreamClient.UpstreamSecret != ""
	}
	return slices.ContainsFunc(p.Config.Clients, func(c *exchange.Client) bool {
		return c.ID == p.ClientID && c.UpstreamSecret != "" && (c.Secrets != nil || p.ClientAssertion != nil)
	})
}

func (p prober) mode() exchange.Mode { return p.Config.Forward.Mode }
