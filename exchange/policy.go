package exchange

import (
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy"
)

// Policy is what an issuer may say. Each of its fields is the option of that name
// in docs/configuration.md.
type Policy = policy.Policy

// Split divides the values of an Attribute at a Separator.
type Split = policy.Split

// ValueFilter lets those values of an Attribute pass that match one of its Patterns.
type ValueFilter = policy.ValueFilter

// Requirement is met if an Attribute has one of the Values, or any value if there are none.
type Requirement = policy.Requirement

// ScopeRule grants a Scope when its Requirement is met.
type ScopeRule = policy.ScopeRule

// PassedAttribute is the Name of an attribute that the upstream gets, as its Claim.
type PassedAttribute = policy.PassedAttribute
