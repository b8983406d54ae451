package exchange_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func under(t *testing.T, policy exchange.Policy, d st.Draft, suffix string) *xt.Result {
	s := xt.New(t)
	s.Issuer.Policy = policy
	return s.Post(xt.GrantOf(xt.Signed(d)) + suffix)
}

func TestSubjects(t *testing.T) {
	policy := exchange.Policy{Subjects: []string{"bob", "*@example.com", "a!b"}, SubjectPrefix: "corp:"}
	byAttribute := policy
	byAttribute.SubjectAttribute = "uid"
	t.Run("matched before the prefix", func(t *testing.T) {
		got := under(t, policy, st.Draft{}, "").Accepted()
		st.Equal(t, "subject", got.Sent.Header.Get("X-Saml-Subject")+" "+got.Record.Subject, "corp:"+st.Subject+" corp:"+st.Subject)
	})
	t.Run("outside a federation, ! is itself", func(t *testing.T) { under(t, policy, st.Draft{Subject: "a!b"}, "").Accepted() })
	t.Run("from an attribute", func(t *testing.T) {
		sent := under(t, byAttribute, st.Draft{Subject: " ", Attributes: st.Attribute("uid", "bob")}, "").Accepted().Sent
		st.Equal(t, "subject", sent.Header.Get("X-Saml-Subject")+sent.Header.Get("X-Saml-Subject-Format"), "corp:bob")
	})
	for _, c := range []struct {
		name   string
		policy exchange.Policy
		draft  st.Draft
		want   validate.Reason
	}{
		{"not listed", policy, st.Draft{Subject: "mallory"}, oauth.SubjectNotAllowed},
		{"no_grants", exchange.Policy{NoGrants: true}, st.Draft{}, oauth.GrantsNotAllowed},
		{"an attribute's value that is not listed", byAttribute, st.Draft{Attributes: st.Attribute("uid", "mallory")}, oauth.SubjectNotAllowed},
		{"the attribute is absent", byAttribute, st.Draft{Attributes: st.Attribute("other", "bob")}, validate.NoSubject},
		{"the attribute is empty", byAttribute, st.Draft{Attributes: st.Attribute("uid", "")}, validate.NoSubject},
		{"the attribute has two values", byAttribute, st.Draft{Attributes: st.Attribute("uid", "bob", "eve")}, validate.NoSubject},
		{"a blank NameID", exchange.Policy{}, st.Draft{Subject: " "}, validate.NoSubject},
	} {
		t.Run(c.name, func(t *testing.T) {
			if detail := under(t, c.policy, c.draft, "").Refused(oauth.InvalidGrant, c.want).Record.Detail; strings.Contains(detail, "mallory") {
				t.Errorf("the detail would undo hash_subject: %s", detail)
			}
		})
	}
}

func TestRequirements(t *testing.T) {
	policy := exchange.Policy{Require: []exchange.Requirement{{Attribute: "mail"}, {Attribute: "role", Values: []string{"staff", "boss"}}}}
	mail := st.Attribute("mail", "a")
	t.Run("all are met", func(t *testing.T) {
		under(t, policy, st.Draft{Attributes: mail + st.Attribute("role", "guest", "boss")}, "").Accepted()
	})
	for _, c := range []struct{ name, attributes, detail string }{
		{"an attribute is absent", mail, `"role" is absent`},
		{"letter case counts", mail + st.Attribute("role", "Boss"), "none of the 1 values"},
		{"an empty value is none", st.Attribute("mail", "") + st.Attribute("role", "boss"), `"mail" is absent or empty`},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := under(t, policy, st.Draft{Attributes: c.attributes}, "").Refused(oauth.InvalidGrant, oauth.AttributeRequired)
			st.Contains(t, got.Record.Detail, c.detail)
		})
	}
}

func TestAuthnContext(t *testing.T) {
	xml := st.Draft{}.XML()
	password := st.Element(xml, "saml:AuthnStatement")
	post := func(t *testing.T, statements string) *xt.Result {
		s := xt.New(t)
		s.Issuer.Policy.AuthnContexts = []string{"urn:mfa"}
		return s.Post(xt.GrantOf(xt.SignXML(st.Edit(xml, password, statements))))
	}
	t.Run("another class", func(t *testing.T) {
		st.Contains(t, post(t, password).Refused(oauth.InvalidGrant, oauth.WrongAuthnContext).Record.Detail, st.Password)
	})
	t.Run("no statement", func(t *testing.T) { post(t, "").Refused(oauth.InvalidGrant, oauth.WrongAuthnContext) })
	t.Run("the accepted one is passed on", func(t *testing.T) {
		got := post(t, password+st.Edit(password, st.Password, "urn:mfa")).Accepted()
		st.Equal(t, "context", got.Sent.Header.Get("X-Saml-Authn-Context"), "urn:mfa")
	})
}

func forOps(name string) exchange.ScopeRule {
	return exchange.ScopeRule{Scope: name, Requirement: exchange.Requirement{Attribute: "groups", Values: []string{"ops"}}}
}

func TestScope(t *testing.T) {
	admin := []exchange.ScopeRule{forOps("admin")}
	policy := exchange.Policy{Scopes: []string{"read"}, ScopeRules: admin, ScopesAttribute: "scp"}
	anonymous := st.Draft{Subject: "anonymous", Attributes: st.Attribute("groups", "ops") + st.Attribute("scp", "a b", "read", "c&#9;d", `"`, `\`, "é")}
	for _, c := range []struct {
		name            string
		policy          exchange.Policy
		draft           st.Draft
		requested, want string // want is empty for a refusal
	}{
		{"none asked for is all", policy, anonymous, "", "read admin a b"},
		{"a space is none", policy, anonymous, "+", "read admin a b"},
		{"each once, in the order asked", policy, anonymous, "b++read+b", "b read"},
		{"with no rule it passes unchanged", exchange.Policy{}, st.Draft{}, "any++thing", "any  thing"},

		{"one too many", policy, anonymous, "read+write", ""},
		{"letter case counts", policy, anonymous, "READ", ""},
		{"a comma separates nothing", policy, anonymous, "read,admin", ""},
		{"a tab separates nothing", policy, anonymous, "read%09admin", ""},
		{"a value that is no scope", policy, anonymous, "c%09d", ""},
		{"another group's", policy, st.Draft{Attributes: st.Attribute("groups", "dev")}, "admin", ""},
		{"no rule is met", exchange.Policy{ScopeRules: admin}, st.Draft{}, "", ""},
		{"the attribute is absent", exchange.Policy{ScopesAttribute: "scp"}, st.Draft{}, "", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			if got := under(t, c.policy, c.draft, "&scope="+c.requested); c.want == "" {
				got.Refused(oauth.InvalidScope, oauth.ScopeNotGranted)
			} else {
				st.Equal(t, "scope", got.Accepted().Form.Get("scope"), c.want)
			}
		})
	}
	t.Run("with no rule none is added", func(t *testing.T) {
		st.Equal(t, "scope", under(t, exchange.Policy{}, st.Draft{}, "").Accepted().Form.Has("scope"), false)
	})
}

func TestEntraOverflow(t *testing.T) {
	link := st.Attribute("http://schemas.microsoft.com/claims/groups.link", "https://graph.example/users/1/getMemberObjects")
	rules := exchange.Policy{Scopes: []string{"read"}, ScopeRules: []exchange.ScopeRule{forOps("admin"), forOps("write")}}
	t.Run("the link grants nothing", func(t *testing.T) {
		st.Equal(t, "scope", under(t, rules, st.Draft{Attributes: link}, "").Accepted().Form.Get("scope"), "read")
	})
	for _, c := range []struct {
		name       string
		policy     exchange.Policy
		attributes string
		notes      int
	}{
		{"two scope rules, one note", rules, link, 1},
		{"require", exchange.Policy{Require: []exchange.Requirement{forOps("").Requirement}}, link, 1},
		{"scopes_attribute", exchange.Policy{ScopesAttribute: "groups"}, link, 1},
		{"no link", rules, "", 0},
		{"the groups came too", rules, link + st.Attribute("groups", "dev"), 0},
		{"no rule needs them", exchange.Policy{}, link, 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			notes := under(t, c.policy, st.Draft{Attributes: c.attributes}, "").Record.Notes
			st.Equal(t, "notes", fmt.Sprint(notes), fmt.Sprint(slices.Repeat([]string{exchange.OverflowNote}, c.notes)))
		})
	}
}
