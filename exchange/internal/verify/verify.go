// Package verify has the assertions of a request validated, by the keys that the
// directory has, and finds out who its client is.
package verify

import (
	"cmp"
	"context"
	"net/netip"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/directory"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Verifier verifies the assertions of one request.
type Verifier struct {
	Validator *validate.Validator // of the endpoint; the Verifier supplies its Trust
	Directory *directory.Directory
	Room      Room
	Now       func() time.Time
	From      netip.Addr
	// ClientAudience, unless empty, is the one Audience of a client assertion.
	ClientAudience string
	// Explain goes on past a refusal, so that the Account has every rule. It has no
	// say in what is proved.
	Explain bool
}

// Proved is the yes: each assertion in the request is accepted, and a client
// assertion or a secret that we check has authenticated the client, if there is one.
type Proved struct {
	Client policy.Client
	// ClientAssertion and Grant are nil if the request has none.
	ClientAssertion, Grant *policy.Accepted
}

// Account is how verifying went, in the order of its steps, for the log and for Explain.
type Account struct {
	// Naming refuses a request that names two clients.
	Naming          *oauth.Refusal
	ClientAssertion Verification
	// ClientCheck is nil unless the subject of a client assertion, or a secret, was judged.
	ClientCheck *policy.Check
	Client      policy.Client
	Grant       Verification
}

// Refusal is the first one, or nil.
func (a *Account) Refusal() *oauth.Refusal {
	var notAuthenticated *oauth.Refusal
	if a.ClientCheck != nil {
		notAuthenticated = a.ClientCheck.Refusal
	}
	return cmp.Or(a.Naming, a.ClientAssertion.Refusal, notAuthenticated, a.Grant.Refusal)
}

// Request authenticates the client, and only then looks at the grant.
func (v Verifier) Request(ctx context.Context, request form.Request) (*Proved, Account) {
	named, refused := request.NamedClient(v.Directory.IsGuarded)
	account := Account{Naming: refused, Client: policy.Client{NamedClient: named}}
	if refused != nil {
		return nil, account
	}

	if request.ClientAssertion != nil {
		account.ClientAssertion = v.assertion(ctx, request.ClientAssertion, oauth.ClientRole)
		account.Client, account.ClientCheck = v.authenticate(account.Client, account.ClientAssertion)
	} else {
		account.Client, account.ClientCheck = v.checkSecret(account.Client, request)
	}
	isOursToJudge := request.ClientAssertion != nil || account.ClientCheck != nil
	clientHolds := !isOursToJudge || account.Client.Verified()

	if request.Grant != nil && (clientHolds || v.Explain) {
		account.Grant = v.assertion(ctx, request.Grant, oauth.GrantRole)
	}
	grantHolds := request.Grant == nil || account.Grant.accepted != nil

	if !clientHolds || !grantHolds {
		return nil, account
	}
	return &Proved{
		Client: account.Client, ClientAssertion: account.ClientAssertion.accepted, Grant: account.Grant.accepted,
	}, account
}

// authenticate returns the client that a client assertion proves, or else named.
func (v Verifier) authenticate(named policy.Client, proof Verification) (policy.Client, *policy.Check) {
	if proof.accepted != nil {
		client, refused := policy.AuthenticateClient(named, proof.accepted)
		return client, &policy.Check{Rule: policy.RuleClient, Refusal: refused}
	}
	if v.Explain && proof.Claims != nil {
		client, refused := policy.PreviewClient(named, proof.Claims)
		return client, &policy.Check{Rule: policy.RuleClient, Refusal: refused}
	}
	return named, nil
}
