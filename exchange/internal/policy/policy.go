// Package policy decides what a verified request may have: a grant, a client and
// a scope go in, and a Permit comes out, or none. It knows no HTTP and keeps no state.
package policy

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
	// LowercaseSubject turns the ASCII capitals of a grant's subject into small
	// letters, before Subjects is matched.
	LowercaseSubject bool `json:"lowercase_subject,omitempty"`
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
	// Splits turn one value into several, before any rule looks at them.
	Splits []Split `json:"split,omitempty"`
	// AttributeValues narrow what the upstream gets of Attributes. The other
	// rules see every value.
	AttributeValues []ValueFilter `json:"attribute_values,omitempty"`
}

// Split divides the values of an attribute.
type Split struct {
	// Attribute is the Name of the attribute.
	Attribute string `json:"attribute"`
	// Separator stands between two values. Spaces around each are dropped.
	Separator string `json:"separator"`
}

// ValueFilter lets some values of an attribute pass.
type ValueFilter struct {
	// Attribute is the Name of the attribute.
	Attribute string `json:"attribute"`
	// Patterns are those of which a value must match one; * is the only wildcard.
	Patterns []string `json:"patterns"`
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

// hasScopeRules is false where scope is the upstream's matter.
func (p *Policy) hasScopeRules() bool {
	return len(p.Scopes)+len(p.ScopeRules) > 0 || p.ScopesAttribute != ""
}
