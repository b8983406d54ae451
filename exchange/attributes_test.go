package exchange_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/domain"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func withAttributes(issuer, attributes string) string {
	return xt.GrantOf(xt.Signed(st.Draft{Issuer: issuer, Attributes: attributes}))
}

func TestSplit(t *testing.T) {
	sidecar := func(splits ...exchange.Split) *xt.Sidecar {
		s := xt.New(t)
		s.Issuer.Policy = exchange.Policy{
			Splits: splits, Require: []exchange.Requirement{{Attribute: "groups", Values: []string{"staff"}}},
			ScopeRules: []exchange.ScopeRule{{Scope: "write", Requirement: exchange.Requirement{Attribute: "groups", Values: []string{"editors"}}}},
			Attributes: []exchange.PassedAttribute{{Name: "groups"}, {Name: "name"}, {Name: "absent"}},
		}
		return s
	}
	joined := withAttributes("", st.Attribute("groups", "staff , editors,,", "a b;c")+st.Attribute("name", "Doe, Jo"))
	st.Contains(t, sidecar().Post(joined).Refused(oauth.InvalidGrant, oauth.AttributeRequired).Record.Detail, "add `split groups ,`")
	unsplit := sidecar().Post(withAttributes("", st.Attribute("groups", "staff", "a;editors")))
	st.Contains(t, unsplit.Refused(oauth.InvalidScope, oauth.ScopeNotGranted).Record.Detail, "add `split groups ;`")

	got := sidecar(exchange.Split{Attribute: "groups", Separator: ","}, exchange.Split{Attribute: "groups", Separator: ";"}, exchange.Split{Attribute: "absent", Separator: ","}).Post(joined)
	st.Equal(t, "attributes", got.Accepted().Sent.Header.Get("X-Saml-Attributes"), `{"groups":["staff","editors","a b","c"],"name":["Doe, Jo"]}`)
	st.Equal(t, "scope", got.Form.Get("scope"), "write")
}

func TestAttributeValuesNarrowOnlyWhatIsPassed(t *testing.T) {
	s := xt.New(t)
	s.Issuer.Policy = exchange.Policy{
		Require:    []exchange.Requirement{{Attribute: "groups", Values: []string{"staff"}}},
		Attributes: []exchange.PassedAttribute{{Name: "groups", Claim: "roles"}, {Name: "other"}, {Name: "none"}},
		AttributeValues: []exchange.ValueFilter{
			{Attribute: "groups", Patterns: []string{"app-*"}}, {Attribute: "groups", Patterns: []string{"root"}}, {Attribute: "none", Patterns: []string{"a"}},
		},
	}
	got := s.Post(withAttributes("", st.Attribute("groups", "staff", "app-read", "my-app-x", "root")+st.Attribute("other", "staff")+st.Attribute("none", "b")))
	st.Equal(t, "attributes", got.Accepted().Sent.Header.Get("X-Saml-Attributes"), `{"none":[],"other":["staff"],"roles":["app-read","root"]}`)
}

func TestScopedAttributesAreHeldToTheMembersDomains(t *testing.T) {
	const eppn = "urn:oid:1.3.6.1.4.1.5923.1.1.1.6"
	own := &domain.List{Literals: []string{"a.example"}}
	for _, c := range []struct {
		name     string
		domains  *domain.List
		unscoped bool
		split    string
		values   []string
		want     string
		note     string
	}{
		{name: "its own", domains: own, values: []string{"dean@a.example"}, want: "dean@a.example"},
		{name: "another's beside it", domains: own, values: []string{"dean@b.example", "dean@a.example"}, want: "dean@a.example", note: "a.example"},
		{name: "another's, split off", domains: own, split: ",", values: []string{"dean@b.example,dean@a.example"}, want: "dean@a.example", note: "a.example"},
		{name: "a bare name, split off", domains: own, split: ",", values: []string{"dean,x@a.example"}, want: "x@a.example", note: "a.example"},
		{name: "its own, by a pattern", domains: &domain.List{Patterns: []string{`.\.example`}}, values: []string{"dean@a.example"}, want: "dean@a.example"},
		{name: "it lists none", domains: &domain.List{}, values: []string{"dean@a.example"}, note: "`accept unscoped`"},
		{name: "it lists none, with accept unscoped", domains: &domain.List{}, unscoped: true, values: []string{"dean@b.example"}, want: "dean@b.example"},
		{name: "accept unscoped does not free one that lists some", domains: own, unscoped: true, values: []string{"dean@b.example"}, note: "a.example"},
		{name: "the federation uses none", values: []string{"dean@b.example"}, want: "dean@b.example"},
	} {
		t.Run(c.name, func(t *testing.T) {
			policy := exchange.Policy{Attributes: []exchange.PassedAttribute{{Name: eppn, Claim: "eppn"}, {Name: "mail"}}}
			if c.split != "" {
				policy.Splits = []exchange.Split{{Attribute: eppn, Separator: c.split}}
			}
			s := xt.New(t)
			s.Federations = []*exchange.Federation{research(members{domains: map[string]*domain.List{"urn:a": c.domains}}, policy)}
			s.Federations[0].AcceptUnscoped = c.unscoped
			got := s.Post(withAttributes("urn:a", st.Attribute(eppn, c.values...)+st.Attribute("mail", "dean@b.example"))).Accepted()
			want := `{"mail":["dean@b.example"]}`
			if c.want != "" {
				want = fmt.Sprintf(`{"eppn":[%q],%s`, c.want, want[1:])
			}
			st.Equal(t, "attributes", got.Sent.Header.Get("X-Saml-Attributes"), want)
			notes := strings.Join(got.Record.Notes, "")
			st.Contains(t, notes, c.note)
			st.Equal(t, "there is a note, which names nobody", notes != "" && !strings.Contains(notes, "dean"), c.note != "")
		})
	}
}

func TestEveryRuleSeesOnlyTheMembersOwnValues(t *testing.T) {
	dean := exchange.Requirement{Attribute: "subject-id", Values: []string{"dean@b.example"}}
	source := members{domains: map[string]*domain.List{"urn:a": {Literals: []string{"a.example"}}, "urn:b": {Literals: []string{"b.example"}}}}
	for _, c := range []struct {
		name   string
		policy exchange.Policy
		reason string
	}{
		{"require", exchange.Policy{Require: []exchange.Requirement{dean}}, "attribute_required"},
		{"scope", exchange.Policy{ScopeRules: []exchange.ScopeRule{{Scope: "all", Requirement: dean}}}, "scope_not_granted"},
		{"subject_attribute", exchange.Policy{SubjectAttribute: "subject-id"}, "no_subject"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			s.Federations = []*exchange.Federation{research(source, c.policy)}
			s.Post(withAttributes("urn:b", st.Attribute("subject-id", dean.Values...))).Accepted()
			form := withAttributes("urn:a", st.Attribute("subject-id", dean.Values...))
			st.Equal(t, "reason", string(s.Post(form).Record.Reason), c.reason)
			explained := s.Exchange().Explain(t.Context(), exchange.Question{Input: []byte(form)})
			st.Equal(t, "Explain", fmt.Sprint(explained.Reason, " ", len(explained.Attributes), len(explained.Notes)), c.reason+" 0 1")
		})
	}
}

func TestASourceOfKeysAloneListsNoDomains(t *testing.T) {
	keysAlone := struct{ exchange.KeySource }{members{domains: map[string]*domain.List{"urn:a": nil}}}
	policy := exchange.Policy{SubjectAttribute: "subject-id"}
	for name, federation := range map[string]*exchange.Federation{
		"a plain KeySource": research(keysAlone, policy),
		"fixed keys":        {Member: exchange.Issuer{Trust: validate.Issuer{Keys: xt.MACKeys()}, Policy: policy}},
	} {
		t.Run(name, func(t *testing.T) {
			post := func() *xt.Result {
				s := xt.New(t)
				s.Federations = []*exchange.Federation{federation}
				return s.Post(withAttributes("urn:a", st.Attribute("subject-id", "dean@b.example")))
			}
			st.Contains(t, fmt.Sprint(post().Refused(oauth.InvalidGrant, validate.NoSubject).Record.Notes), "`accept unscoped`")
			federation.AcceptUnscoped = true
			post().Accepted()
		})
	}
}

func TestAnIssuersOwnBlockIsHeldToNoDomains(t *testing.T) {
	s := xt.New(t)
	s.Issuer.Sources = []exchange.KeySource{members{domains: map[string]*domain.List{st.Issuer: {}}}}
	s.Issuer.Policy.SubjectAttribute = "subject-id"
	s.Post(withAttributes("", st.Attribute("subject-id", "dean@b.example"))).Accepted()
}
