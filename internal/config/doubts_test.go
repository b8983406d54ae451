package config

import (
	"slices"
	"strings"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestDoubts(t *testing.T) {
	lowercase := func(pattern string) Rules {
		return Rules{Policy: exchange.Policy{LowercaseSubject: true, Subjects: []string{pattern}}}
	}
	subjects := func(pattern string) Rules { return Rules{Policy: exchange.Policy{Subjects: []string{pattern}}} }
	qualifier := Rules{Policy: exchange.Policy{Attributes: []exchange.PassedAttribute{{Name: "q", Claim: "saml_qualifier"}}}}
	for _, c := range []struct {
		name               string
		issuer, federation Rules
		mode               exchange.Mode
		want               string
	}{
		{name: "unscoped for an issuer", issuer: Rules{Accept: []string{"unscoped"}}, want: `issuer "a": ` + "`accept unscoped` has no effect"},
		{name: "unscoped for a federation", federation: Rules{Accept: []string{"unscoped"}}},
		{name: "capitals that never match", issuer: lowercase("*@Example.com"), want: "matches nobody"},
		{name: "capitals in an entity ID", federation: lowercase("urn:A!*")},
		{name: "an attribute in the qualifier's claim", issuer: qualifier, mode: exchange.JWTBearer, want: "saml_qualifier"},
		{name: "a comma in scopes", issuer: Rules{Policy: exchange.Policy{Scopes: []string{"read,write"}}}, want: "`scopes read write`"},
		{name: "= in require", issuer: Rules{Policy: exchange.Policy{Require: []exchange.Requirement{{Attribute: "groups=staff"}}}}, want: "`require groups staff`"},
		{name: "= as a value", issuer: Rules{Policy: exchange.Policy{Require: []exchange.Requirement{{Attribute: "groups", Values: []string{"=", "staff"}}}}}, want: "no = sign"},
		{name: "a domain as subjects", issuer: subjects("@example.com"), want: "`subjects *@example.com`"},
		{name: "a regular expression", issuer: subjects(`.*@example\.com`), want: "no regular expression"},
		{name: "a list with commas", issuer: subjects("*@a.example,*@b.example"), want: "separate values by spaces"},
		{name: "a distinguished name", issuer: subjects("CN=*,DC=example")},
		{name: "a placeholder that stays", federation: Rules{Audiences: []string{"{env.AUDIENCE}"}}, want: "{env.AUDIENCE} in audiences is not expanded"},
		{name: "one that is expanded", federation: Rules{SignedBy: []string{"{env.PEM}"}}},
		{name: "the same in headers", issuer: qualifier},
	} {
		t.Run(c.name, func(t *testing.T) {
			options := Options{Issuers: []*Issuer{{EntityID: "a", Rules: c.issuer}}, Federations: []*Federation{{Rules: c.federation}}, Forward: &Forward{Mode: c.mode}}
			got := strings.Join(options.Doubts(), "\n")
			st.Contains(t, got, c.want)
			st.Equal(t, "none", got == "", c.want == "")
		})
	}
}

func TestDoubtsOfGrantTypes(t *testing.T) {
	vouching := func(policy exchange.Policy) []*Issuer {
		return []*Issuer{{EntityID: "app", Rules: Rules{Policy: policy}}}
	}
	client := func(secret string, types ...string) []*Client {
		return []*Client{{ID: "app", HMACSecret: secret, GrantTypes: types}}
	}
	password := &Forward{Mode: exchange.Password}
	const unlimited = `client "app": with ` + "`forward password`"
	for _, c := range []struct {
		name    string
		options Options
		want    string
	}{
		{"a client with a key", Options{Forward: password, Clients: client("s")}, unlimited},
		{"an issuer's client", Options{Forward: password, Issuers: vouching(exchange.Policy{Clients: []string{"app"}})}, unlimited},
		{"a self-issued one", Options{Forward: password, Issuers: vouching(exchange.Policy{SelfIssued: true})}, unlimited},
		{"a federation's", Options{Forward: password, Federations: []*Federation{{Only: []string{"app"}, Rules: Rules{Policy: exchange.Policy{SelfIssued: true}}}}}, unlimited},
		{"one that lists them", Options{Forward: password, Clients: client("s", "refresh_token")}, ""},
		{"one that nobody vouches for", Options{Forward: password, Clients: client("")}, ""},
		{"another mode", Options{Clients: client("s")}, ""},
		{"a list that can never apply", Options{Clients: client("", "refresh_token")}, "has no effect"},
		{"commas", Options{Clients: client("s", "password,refresh_token")}, "no caller asks"},
		{"the short name", Options{Clients: client("s", "saml2-bearer")}, "write each in full"},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := strings.Join(c.options.Doubts(), "\n")
			st.Contains(t, got, c.want)
			st.Equal(t, "none", got == "", c.want == "")
		})
	}
}

// Only JSON can say these; a Caddyfile has no empty argument.
func TestEmptySeparatorsAndPatterns(t *testing.T) {
	passed := []exchange.PassedAttribute{{Name: "a"}}
	for _, c := range []struct {
		name, option string
		policy       exchange.Policy
	}{
		{"no separator", "split", exchange.Policy{Splits: []exchange.Split{{Attribute: "a"}}}},
		{"no pattern", "attribute_values", exchange.Policy{Attributes: passed, AttributeValues: []exchange.ValueFilter{{Attribute: "a"}}}},
	} {
		t.Run(c.name, func(t *testing.T) {
			options := Options{TokenEndpoints: []string{st.Endpoint}, Issuers: []*Issuer{{EntityID: "a", HMACSecret: "x", Rules: Rules{Policy: c.policy}}}}
			st.Equal(t, "option", options.Check().Option, c.option)
		})
	}
}

func TestCBCBesideAnotherIssuerIsDoubted(t *testing.T) {
	options := Options{DecryptionKeys: []string{"key.pem"}, Issuers: []*Issuer{{EntityID: "a", Rules: Rules{Accept: []string{"aes_cbc"}}}}}
	st.Equal(t, "alone", len(options.Doubts()), 0)
	options.Issuers = append(options.Issuers, &Issuer{EntityID: "b"})
	st.Contains(t, strings.Join(options.Doubts(), "\n"), `issuer "a"`, "test guesses")
}

func TestARefreshTokenThatNoPartnerCanRedeem(t *testing.T) {
	options := Options{KeepRefreshToken: true}
	st.Equal(t, "doubts without upstream_client", len(options.Doubts()), 0)
	options.UpstreamClient = &UpstreamClient{ID: "partners", Secret: "s"}
	st.Contains(t, strings.Join(options.Doubts(), ""), "`keep_refresh_token`", "`upstream_client`")
}

func TestOverlappingSubjects(t *testing.T) {
	subjects := func(patterns ...string) Rules { return Rules{Policy: exchange.Policy{Subjects: patterns}} }
	for _, c := range []struct {
		name   string
		second Rules
		warns  bool
	}{
		{"the same", subjects("*@a.example"), true},
		{"one of its users", subjects("bob@b.example", "bob@a.example"), true},
		{"a wider pattern", subjects("*.example"), true},
		{"the other end", subjects("admin*"), true},
		{"another domain", subjects("*@b.example", "*@sub.a.example"), false},
		{"anyone, as is meant", subjects("*"), false},
		{"a prefix", Rules{Policy: exchange.Policy{Subjects: []string{"*@a.example"}, SubjectPrefix: "b:"}}, false},
		{"no grants", Rules{Policy: exchange.Policy{Subjects: []string{"*@a.example"}, NoGrants: true}}, false},
		{"disabled", Rules{Disabled: true, Policy: exchange.Policy{Subjects: []string{"*@a.example"}}}, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			issuers := []*Issuer{{EntityID: "a", Rules: subjects("*@a.example")}, {EntityID: "b", Rules: c.second}}
			for range 2 {
				got := strings.Join((&Options{Issuers: issuers}).Doubts(), "\n")
				st.Equal(t, got, strings.Contains(got, `issuer "a"`) && strings.Contains(got, `issuer "b"`), c.warns)
				slices.Reverse(issuers)
			}
		})
	}
}
