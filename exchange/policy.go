package exchange

import (
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Policy is what an issuer may say.
type Policy struct {
	// Subjects are patterns for whom its grants may name, matched before
	// subject_prefix is added; * is the only wildcard. In a federation,
	// entity!subject matches both parts. Default: anyone.
	Subjects []string `json:"subjects,omitempty"`
	// SubjectAttribute names an attribute whose one value is the subject, in
	// place of the NameID.
	SubjectAttribute string `json:"subject_attribute,omitempty"`
	// SubjectPrefix is put before each subject.
	SubjectPrefix string `json:"subject_prefix,omitempty"`
	// NoGrants makes it an issuer that only authenticates clients.
	NoGrants bool `json:"no_grants,omitempty"`
	// Clients are the client IDs that it may authenticate. Default: nobody.
	Clients []string `json:"clients,omitempty"`
	// SelfIssued says that the entity ID is a client ID, and that a grant also
	// authenticates that client.
	SelfIssued bool `json:"self_issued,omitempty"`
	// Presenters are the clients that may present its grants. Default: anyone.
	Presenters []string `json:"presenters,omitempty"`
	// Require lists what a grant's attributes must all meet.
	Require []Requirement `json:"require,omitempty"`
	// AuthnContexts are the classes of authentication, one of which a grant must
	// state. Default: none is needed.
	AuthnContexts []string `json:"authn_contexts,omitempty"`

	// Scopes are granted to every subject. With none of the three scope rules,
	// scope is the upstream's matter and passes unchanged.
	Scopes []string `json:"scopes,omitempty"`
	// ScopeRules grant scopes by the values of attributes.
	ScopeRules []ScopeRule `json:"scope_rules,omitempty"`
	// ScopesAttribute names an attribute that lists granted scopes.
	ScopesAttribute string `json:"scopes_attribute,omitempty"`
	// Attributes are passed to the upstream. Default: none.
	Attributes []PassedAttribute `json:"attributes,omitempty"`
}

// Requirement is a condition on an attribute.
type Requirement struct {
	// Attribute is the Name of the attribute.
	Attribute string `json:"attribute"`
	// Values are those of which it must have one. Default: any that is not empty.
	Values []string `json:"values,omitempty"`
}

// ScopeRule grants a scope when its Requirement is met.
type ScopeRule struct {
	// Scope is the scope to grant.
	Scope string `json:"scope"`
	Requirement
}

// PassedAttribute is an attribute that the upstream gets.
type PassedAttribute struct {
	// Name is the Name of the attribute.
	Name string `json:"name"`
	// Claim is what the upstream sees it as. Default: the Name.
	Claim string `json:"claim,omitempty"`
}

func (r Requirement) metBy(attributes map[string][]string) bool {
	return slices.ContainsFunc(attributes[r.Attribute], func(value string) bool {
		return len(r.Values) == 0 && value != "" || slices.Contains(r.Values, value)
	})
}

// applyPolicy judges a verified grant. Every rule is cheap, so all are run.
func (a *attempt) applyPolicy(presenter, scope string) {
	policy := &a.grant.party.Policy
	if policy.NoGrants {
		a.rule("no_grants", "", invalidGrant.refuse(grantsNotAllowed, "the issuer may not issue grants").
			because("the issuer has `no_grants`, so it only authenticates clients"))
	}
	a.rule("subjects", "the issuer may name this subject", a.chooseSubject())
	a.rule("presenters", "this client may present the grant", a.checkPresenter(presenter))
	for _, requirement := range policy.Require {
		a.rule("require", requirement.Attribute+" is as required", a.checkRequirement(requirement))
	}
	if len(policy.AuthnContexts) > 0 {
		a.rule("authn_context", "the subject was authenticated in an accepted way", a.checkAuthnContext())
	}
	if len(policy.Scopes)+len(policy.ScopeRules) > 0 || policy.ScopesAttribute != "" {
		a.rule("scope", "the scope is within what is granted", a.grantScope(scope))
	}
}

func (a *attempt) chooseSubject() *refusal {
	grant := a.grant
	policy, name := &grant.party.Policy, grant.Subject
	if policy.SubjectAttribute != "" {
		values := grant.Attributes[policy.SubjectAttribute]
		if len(values) != 1 || values[0] == "" {
			return invalidGrant.refuse(validate.NoSubject, "the attribute that names the subject must have exactly one value").
				because("`subject_attribute` %q must have one value that is not empty, and has %d; have the IdP release it", policy.SubjectAttribute, len(values))
		}
		name = values[0]
	}
	a.subject = policy.SubjectPrefix + name
	if grant.party.federated {
		a.subject = policy.SubjectPrefix + grant.Issuer + "!" + name
	}
	if a.record.Verified {
		a.record.Subject = a.subject
	}
	allowed := func(pattern string) bool {
		// The two parts are matched apart, or a subject could pose as an entity ID.
		if entity, rest, qualified := strings.Cut(pattern, "!"); qualified && grant.party.federated {
			return matches(entity, grant.Issuer) && matches(rest, name)
		}
		return matches(pattern, name)
	}
	if len(policy.Subjects) > 0 && !slices.ContainsFunc(policy.Subjects, allowed) {
		return invalidGrant.refuse(subjectNotAllowed, "the issuer may not name this subject").
			because("the subject matches none of the issuer's `subjects`, %s", phrase.List(policy.Subjects))
	}
	return nil
}

// matches reports whether all of text fits a pattern in which * is any text.
func matches(pattern, text string) bool {
	first, pattern, wild := strings.Cut(pattern, "*")
	text, ok := strings.CutPrefix(text, first)
	if !ok || !wild {
		return ok && text == ""
	}
	for {
		part, rest, more := strings.Cut(pattern, "*")
		if !more {
			return strings.HasSuffix(text, part)
		}
		if _, text, ok = strings.Cut(text, part); !ok {
			return false
		}
		pattern = rest
	}
}

func (a *attempt) checkPresenter(client string) *refusal {
	refuse := func(source string, allowed []string) *refusal {
		got := "the request names no client that can be read"
		if client != "" {
			got = "the client is " + phrase.Word(client)
		}
		return invalidGrant.refuse(wrongPresenter, "this client may not present the assertion").
			because("%s allows only %s to present it, but %s", source, phrase.List(allowed), got)
	}
	grant := a.grant
	if listed := grant.party.Policy.Presenters; len(listed) > 0 && (client == "" || !slices.Contains(listed, client)) {
		return refuse("`presenters`", listed)
	}
	if !grant.PresentableBy(client) {
		return refuse("the assertion", slices.Concat(grant.Presenters, grant.Delegates[max(len(grant.Delegates)-1, 0):]))
	}
	return nil
}

func (a *attempt) checkRequirement(r Requirement) *refusal {
	if r.metBy(a.grant.Attributes) {
		return nil
	}
	a.noteOverflow(r.Attribute)
	refused := invalidGrant.refuse(attributeRequired, "the assertion lacks a required attribute or value")
	if have := len(a.grant.Attributes[r.Attribute]); have > 0 && len(r.Values) > 0 {
		return refused.because("`require`: none of the %d values of %q is one of %s", have, r.Attribute, phrase.List(r.Values))
	}
	return refused.because("`require`: the attribute %q is absent or empty; have the IdP release it", r.Attribute)
}

// authentication returns the first AuthnStatement that the policy accepts.
func (v *verified) authentication() (validate.Authentication, bool) {
	accepted := v.party.Policy.AuthnContexts
	for _, statement := range v.Authentications {
		if len(accepted) == 0 || slices.Contains(accepted, statement.Context) {
			return statement, true
		}
	}
	return validate.Authentication{}, false
}

func (a *attempt) checkAuthnContext() *refusal {
	if _, ok := a.grant.authentication(); ok {
		return nil
	}
	var stated []string
	for _, statement := range a.grant.Authentications {
		stated = append(stated, statement.Context)
	}
	return invalidGrant.refuse(wrongAuthnContext, "the subject was not authenticated in a way that is accepted").
		because("`authn_context` expects one of %s, got %s", phrase.List(a.grant.party.Policy.AuthnContexts), phrase.List(stated))
}
