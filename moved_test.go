package samlbearer_test

import (
	"encoding/json"
	"testing"

	samlbearer "github.com/caddysamlbearer/caddy-saml-bearer"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

// apidiff cannot see through the aliases in internal/test/compat/moved.txt. So this is
// a caller of the released types, with every field in its type and under its JSON name.
func TestACallerOfTheMovedTypes(t *testing.T) {
	text, yes, list := "t", true, []string{"l"}
	requirement := exchange.Requirement{Attribute: text, Values: list}
	policy := exchange.Policy{
		Subjects: list, SubjectAttribute: text, SubjectPrefix: text, LowercaseSubject: yes,
		NoGrants: yes, Clients: list, SelfIssued: yes, Presenters: list,
		Require: []exchange.Requirement{requirement}, AuthnContexts: list,
		Scopes: list, ScopeRules: []exchange.ScopeRule{{Scope: text, Requirement: requirement}}, ScopesAttribute: text,
		Attributes:      []exchange.PassedAttribute{{Name: text, Claim: text}},
		Splits:          []exchange.Split{{Attribute: text, Separator: text}},
		AttributeValues: []exchange.ValueFilter{{Attribute: text, Patterns: list}},
	}
	const released = `{"subjects":["l"],"subject_attribute":"t","subject_prefix":"t","lowercase_subject":true,` +
		`"no_grants":true,"clients":["l"],"self_issued":true,"presenters":["l"],` +
		`"require":[{"attribute":"t","values":["l"]}],"authn_contexts":["l"],` +
		`"scopes":["l"],"scope_rules":[{"scope":"t","attribute":"t","values":["l"]}],"scopes_attribute":"t",` +
		`"attributes":[{"name":"t","claim":"t"}],"split":[{"attribute":"t","separator":"t"}],` +
		`"attribute_values":[{"attribute":"t","patterns":["l"]}]}`

	var handler samlbearer.Handler
	st.Must(0, json.Unmarshal([]byte(`{"issuers":[`+released+`],"federations":[`+released+`]}`), &handler))
	for name, held := range map[string]exchange.Policy{
		"an exchange's issuer":   exchange.Issuer{Policy: policy}.Policy,
		"a handler's issuer":     handler.Issuers[0].Policy,
		"a handler's federation": handler.Federations[0].Policy,
	} {
		st.Equal(t, name, string(st.Must(json.Marshal(held))), released)
	}
	bySplit := map[exchange.Split]exchange.PassedAttribute{policy.Splits[0]: policy.Attributes[0]}
	st.Equal(t, "as a key and a value", bySplit[handler.Issuers[0].Splits[0]], handler.Issuers[0].Attributes[0])
}
