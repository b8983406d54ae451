package policy

import (
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Decision is the policy's verdict. Unless it has a refusal, it is also all that
// the request may have.
type Decision struct {
	Checks []Check
	Notes  []string

	Client  Client
	Grant   *Claims // nil if the request has no SAML grant
	Subject Subject
	// Attributes are the grant's, as the rules saw them.
	Attributes map[string][]string
	Scope      string   // to ask the upstream for
	Granted    []string // nil if scope is the upstream's matter
}

// Check is the outcome of one rule.
type Check struct {
	Rule    string
	Meaning string // of the rule's holding
	Refusal *oauth.Refusal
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

// Decide applies the policy of a grant's issuer. It changes nothing. Every
// rule is cheap, so all are run, for serving and for Explain alike.
func Decide(grant *Claims, sender Client, requestedScope string, ownerOf OwnerOf) Decision {
	d := Decision{Client: sender, Grant: grant, Scope: requestedScope}
	if grant == nil {
		return d
	}
	policy := grant.Policy
	// reads are the attributes that the rule looks at.
	add := func(rule, meaning string, refused *oauth.Refusal, reads ...string) {
		if refused != nil {
			refused.Detail = strings.Join(append([]string{refused.Detail}, misnamed(grant, reads...)...), "; ")
		}
		if refused != nil && grant.EncryptedParts {
			refused.Secret = true // the detail may tell of a plaintext
		}
		d.Checks = append(d.Checks, Check{rule, meaning, refused})
	}
	var refused *oauth.Refusal
	if policy.SelfIssued {
		d.Client, refused = sender.verifiedAs(grant.Issuer, grant)
		add("self_issued", "the grant authenticates its issuer as the client", refused)
	}
	if policy.NoGrants {
		add("no_grants", "", oauth.InvalidGrant.Refuse(oauth.GrantsNotAllowed, "the issuer may not issue grants").
			Because("the issuer has `no_grants`, so it only authenticates clients"))
	}
	d.Attributes, d.Notes = attributesOf(grant)
	if d.Subject, refused = subjectOf(grant, d.Attributes); refused == nil {
		refused = checkSubject(grant, d.Subject, ownerOf)
	}
	add("subjects", "the issuer may name this subject", refused, policy.SubjectAttribute)
	add("presenters", "this client may present the grant", checkPresenter(grant, d.Client.presenter()))
	for _, requirement := range policy.Require {
		add("require", requirement.Attribute+" is as required", checkRequirement(requirement, d.Attributes), requirement.Attribute)
	}
	if len(policy.AuthnContexts) > 0 {
		add("authn_context", "the subject was authenticated in an accepted way", checkAuthnContext(grant))
	}
	if policy.hasScopeRules() {
		d.Granted = grantedScopes(policy, d.Attributes)
		if d.Scope, refused = scopeWithin(d.Granted, requestedScope); refused != nil {
			refused.Detail += scopeAdvice(policy, d.Attributes)
		}
		add("scope", "the scope is within what is granted", refused, policy.scopeAttributes()...)
	}
	d.Notes = append(d.Notes, misnamed(grant, policy.optionalAttributes()...)...)
	if lacksOverflowedGroups(policy, d.Attributes) {
		d.Notes = append(d.Notes, OverflowNote)
	}
	return d
}

func checkPresenter(grant *Claims, presenter string) *oauth.Refusal {
	refuse := func(source string, allowed []string) *oauth.Refusal {
		got := "the request names no client that can be read"
		if presenter != "" {
			got = "the client is " + phrase.Word(presenter)
		}
		return oauth.InvalidGrant.Refuse(oauth.WrongPresenter, "this client may not present the assertion").
			Because("%s allows only %s to present it, but %s", source, phrase.List(allowed), got)
	}
	if listed := grant.Policy.Presenters; len(listed) > 0 && (presenter == "" || !slices.Contains(listed, presenter)) {
		return refuse("`presenters`", listed)
	}
	if !grant.PresentableBy(presenter) {
		return refuse("the assertion", slices.Concat(grant.Presenters, grant.Delegates[max(len(grant.Delegates)-1, 0):]))
	}
	return nil
}

func checkRequirement(r Requirement, attributes map[string][]string) *oauth.Refusal {
	if r.metBy(attributes) {
		return nil
	}
	refused := oauth.InvalidGrant.Refuse(oauth.AttributeRequired, "the assertion lacks a required attribute or value")
	if have := len(attributes[r.Attribute]); have > 0 && len(r.Values) > 0 {
		return refused.Because("`require`: none of the %d values of %q is one of %s%s", have, r.Attribute, phrase.List(r.Values), splitAdvice(r, attributes))
	}
	return refused.Because("`require`: the attribute %q is absent or empty; have the IdP release it", r.Attribute)
}

// AcceptedAuthentication returns the first AuthnStatement that the policy accepts.
func AcceptedAuthentication(grant *Claims) (validate.Authentication, bool) {
	accepted := grant.Policy.AuthnContexts
	for _, statement := range grant.Authentications {
		if len(accepted) == 0 || slices.Contains(accepted, statement.Context) {
			return statement, true
		}
	}
	return validate.Authentication{}, false
}

func checkAuthnContext(grant *Claims) *oauth.Refusal {
	if _, ok := AcceptedAuthentication(grant); ok {
		return nil
	}
	var stated []string
	for _, statement := range grant.Authentications {
		stated = append(stated, statement.Context)
	}
	return oauth.InvalidGrant.Refuse(oauth.WrongAuthnContext, "the subject was not authenticated in a way that is accepted").
		Because("`authn_context` expects one of %s, got %s", phrase.List(grant.Policy.AuthnContexts), phrase.List(stated))
}

// Entra ID sends the link in place of the groups of a user who has over 150.
const (
	entraGroupsLink = "http://schemas.microsoft.com/claims/groups.link"
	OverflowNote    = "Entra ID sent its overflow link (groups.link) in place of the groups, so nothing is granted by group; " +
		"have it emit only the groups assigned to the application"
)

// lacksOverflowedGroups reports whether Entra ID's overflow may be why a rule
// found no attribute. Operators can rename the groups, but not the link.
func lacksOverflowedGroups(policy *Policy, attributes map[string][]string) bool {
	lacks := func(name string) bool {
		_, present := attributes[name]
		return !present
	}
	if lacks(entraGroupsLink) {
		return false
	}
	return slices.ContainsFunc(policy.Require, func(r Requirement) bool { return lacks(r.Attribute) }) ||
		slices.ContainsFunc(policy.ScopeRules, func(r ScopeRule) bool { return lacks(r.Attribute) }) ||
		policy.ScopesAttribute != "" && lacks(policy.ScopesAttribute)
}
