package policy

import (
	"cmp"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// The rules, by their names in a Check.
const (
	RuleClient       = "client"
	RuleClientSecret = "client_secret"
	RuleDisabled     = "disabled"
	RuleSelfIssued   = "self_issued"
	RuleGrantTypes   = "grant_types"
	RuleNoGrants     = "no_grants"
	RuleSubjects     = "subjects"
	RulePresenters   = "presenters"
	RuleRequire      = "require"
	RuleAuthnContext = "authn_context"
	RuleScope        = "scope"
)

// Check is the outcome of one rule. The rule held if there is no Refusal.
type Check struct {
	Rule        string
	Refusal     *oauth.Refusal
	Requirement Requirement // of a RuleRequire
}

// Decision is the policy's account of a request: each rule, and what the request
// would get. It is for the log and for Explain. The yes is a Permit.
type Decision struct {
	Checks []Check

	Client  Client
	Grant   *Claims // nil if the request has no SAML grant
	Subject Subject
	// Attributes are the grant's, as the rules saw them. Narrowed names those that
	// lost a value, because it lay outside the member's domains.
	Attributes map[string][]string
	Narrowed   []string
	Scope      string   // to ask the upstream for
	Granted    []string // nil if scope is the upstream's matter
}

// Refusal is that of the first rule that failed, or nil.
func (d Decision) Refusal() *oauth.Refusal {
	for _, check := range d.Checks {
		if check.Refusal != nil {
			return check.Refusal
		}
	}
	return nil
}

// Permit is the policy's yes. Only DecideGrant and DecideClient make one, and only
// for accepted assertions.
type Permit struct{ decision Decision }

// Terms returns all that the request may have.
func (p *Permit) Terms() Decision { return p.decision }

// Request is what a sender asks for.
type Request struct {
	Sender           Client
	GrantType, Scope string
	// StandIn is the client that we lend to a grant that names none, or empty.
	StandIn string
}

// Parties is what the policy must know of the rest of the configuration.
type Parties interface {
	// OwnerOf names another party in whose namespace the subject of a grant lies, or is empty.
	OwnerOf(subject string, grant *Claims) string
	// GrantTypes are those that a client may ask for when we vouch for it. None means any.
	GrantTypes(clientID string) []string
	// HasSecret reports whether a client has a secret that we check.
	HasSecret(clientID string) bool
	// IsDisabled reports whether a client is cut off.
	IsDisabled(clientID string) bool
}

// DecideGrant applies the policy of a grant's issuer. The permit is nil if a rule fails.
func DecideGrant(grant *Accepted, request Request, parties Parties) (*Permit, Decision) {
	if grant == nil {
		return nil, notProved(oauth.GrantRole, request.Sender)
	}
	return permitFor(judge(grant.Claims(), grant, request, parties))
}

// DecideClient is for a request with a client assertion and no SAML grant. The
// content of its own grant, and its scope, are the upstream's matter. A secret does
// not count here: it may become the upstream's only for a SAML grant.
func DecideClient(request Request, parties Parties) (*Permit, Decision) {
	if request.Sender.Proof == nil {
		return nil, notProved(oauth.ClientRole, request.Sender)
	}
	checks := checkEnabled(request.Sender.ID, parties)
	checks = append(checks, checkGrantType(request.Sender, request.GrantType, parties)...)
	return permitFor(Decision{Checks: checks, Client: request.Sender, Scope: request.Scope})
}

func permitFor(decision Decision) (*Permit, Decision) {
	if decision.Refusal() != nil {
		return nil, decision
	}
	return &Permit{decision}, decision
}

// Preview lists the rules for a grant that has been refused already, for Explain.
func Preview(grant *Claims, request Request, parties Parties) Decision {
	return judge(grant, nil, request, parties)
}

// notProved is the no for a caller that has gone on past the verifier's refusal.
func notProved(as oauth.Role, sender Client) Decision {
	refused := as.Code().Refuse(validate.Unsigned, "the assertion could not be verified")
	return Decision{Client: sender, Checks: []Check{{Rule: "signature", Refusal: refused}}}
}

// judge runs every rule, for serving and for Explain alike, and changes nothing.
// accepted is the grant once more, or nil in a preview.
func judge(grant *Claims, accepted *Accepted, request Request, parties Parties) Decision {
	policy := grant.Policy
	d := Decision{Client: request.Sender, Grant: grant, Scope: request.Scope, Checks: make([]Check, 0, 4)}
	add := func(rule string, refused *oauth.Refusal) {
		d.Checks = append(d.Checks, Check{Rule: rule, Refusal: refused})
	}
	var refused *oauth.Refusal

	if policy.SelfIssued {
		d.Client, refused = request.Sender.provedToBe(grant.Issuer, accepted)
		add(RuleSelfIssued, refused)
	}
	d.Checks = append(d.Checks, checkEnabled(cmp.Or(d.Client.ID, request.StandIn), parties)...)
	if accepted != nil { // A preview cannot tell whether an assertion would have been the proof.
		d.Checks = append(d.Checks, requireProof(d.Client, parties)...)
	}
	d.Checks = append(d.Checks, checkGrantType(d.Client, request.GrantType, parties)...)
	if policy.NoGrants {
		add(RuleNoGrants, oauth.InvalidGrant.Refuse(oauth.GrantsNotAllowed, "the issuer may not issue grants").
			Because("the issuer has `no_grants`, so it only authenticates clients"))
	}

	d.Attributes, d.Narrowed = attributesOf(grant)
	d.Subject, refused = subjectOf(grant, d.Attributes)
	if refused == nil {
		refused = checkSubject(grant, d.Subject, parties)
	}
	add(RuleSubjects, refused)
	add(RulePresenters, checkPresenter(grant, d.Client.presenter()))
	for _, requirement := range policy.Require {
		refused = checkRequirement(requirement, d.Attributes)
		d.Checks = append(d.Checks, Check{Rule: RuleRequire, Refusal: refused, Requirement: requirement})
	}
	if len(policy.AuthnContexts) > 0 {
		add(RuleAuthnContext, checkAuthnContext(grant))
	}
	if policy.hasScopeRules() {
		d.Granted = grantedScopes(policy, d.Attributes)
		d.Scope, refused = scopeWithin(d.Granted, request.Scope)
		add(RuleScope, refused)
	}

	// An encrypted part may be another issuer's, and a detail may tell of its plaintext.
	for _, check := range d.Checks {
		if check.Refusal != nil && grant.EncryptedParts {
			check.Refusal.Secret = true
		}
	}
	return d
}
