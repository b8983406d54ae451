package policy

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/glob"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func TestPatterns(t *testing.T) {
	for _, c := range []struct {
		name, pattern, text string
		want                bool
	}{
		{"the same text", "a", "a", true},
		{"a longer text", "a", "ab", false},
		{"no text", "a", "", false},
		{"letter case counts", "a", "A", false},
		{"a star is any text", "*", "a/b\n", true},
		{"a domain", "*@x.com", "a@x.com", true},
		{"a longer domain", "*@x.com", "a@x.com.evil", false},
		{"a dot is itself", "*@x.com", "a@xycom", false},
		{"a question mark is itself", "a?", "ab", false},
		{"brackets are themselves", "[a]", "a", false},
		{"the ends cannot overlap", "a*a", "a", false},
		{"stars may be empty", "a*b*c", "abc", true},
		{"the middle is missing", "a*b*c", "ac", false},
		{"the middle cannot be the end", "a*b*b", "ab", false},
		{"the start is anchored", "a*", "ba", false},
		{"the middle is missing before a star", "a*b*", "ac", false},
	} {
		t.Run(c.name, func(t *testing.T) { st.Equal(t, "matches", glob.Matches(c.pattern, c.text), c.want) })
	}
}

func TestADecisionListsEveryRuleAndKeepsTheFirstRefusal(t *testing.T) {
	grant := &Claims{
		Assertion: &validate.Assertion{Issuer: "urn:idp", Subject: "mallory"},
		Party: Party{Policy: &Policy{
			SelfIssued: true, Subjects: []string{"bob"}, Presenters: []string{"urn:idp"},
			Require: []Requirement{{Attribute: "mail"}}, AuthnContexts: []string{"urn:mfa"}, Scopes: []string{"read"},
		}},
	}
	accepted := Accept(&validate.Report{Accepted: grant.Assertion}, grant.Party, st.Noon())
	permit, d := DecideGrant(accepted, Request{}, nobody{})
	var outcomes []string
	for _, c := range d.Checks {
		outcomes = append(outcomes, fmt.Sprint(c.Rule, ":", c.Refusal == nil))
	}
	st.Equal(t, "checks", strings.Join(outcomes, " "), "self_issued:true subjects:false presenters:true require:false authn_context:false scope:true")
	st.Equal(t, "reason", d.Refusal().Reason, oauth.SubjectNotAllowed)
	st.Equal(t, "the rest", fmt.Sprintln(d.Client.ID, d.Client.Verified(), d.Subject.Full, d.Scope), "urn:idp true mallory read\n")
	st.Equal(t, "permit", permit, nil)
	_, again := DecideGrant(accepted, Request{}, nobody{})
	st.Equal(t, "the same a second time", reflect.DeepEqual(again, d), true)
}

type nobody struct{}

func (nobody) OwnerOf(string, *Claims) string { return "" }
func (nobody) GrantTypes(string) []string     { return nil }
func (nobody) IsDisabled(string) bool         { return false }
func (nobody) HasSecret(string) bool          { return false }

func TestOnlyAnAcceptedAssertionBuysAPermit(t *testing.T) {
	claims := validate.Assertion{Issuer: "urn:idp", Subject: "urn:idp"}
	party := Party{Policy: &Policy{SelfIssued: true}}
	unsigned := &Claims{Assertion: &claims, Party: party}

	t.Run("a report with no refusal is not yet a yes", func(t *testing.T) {
		st.Equal(t, "accepted", Accept(&validate.Report{Verified: true, Claims: claims}, party, st.Noon()), nil)
	})
	t.Run("a missing grant is not a request without one", func(t *testing.T) {
		permit, decision := DecideGrant(nil, Request{}, nobody{})
		st.Equal(t, "permit", permit, nil)
		st.Equal(t, "refusal", fmt.Sprint(decision.Refusal().Code, " ", decision.Refusal().Reason), "invalid_grant unsigned")
	})
	t.Run("a previewed client is only named", func(t *testing.T) {
		client, refused := PreviewClient(Client{}, unsigned)
		st.Equal(t, "preview", fmt.Sprint(client.ID, refused), "urn:idp<nil>")
		permit, decision := DecideClient(Request{Sender: client}, nobody{})
		st.Equal(t, "permit", permit, nil)
		st.Equal(t, "refusal", fmt.Sprint(decision.Refusal().Code, " ", decision.Refusal().Reason), "invalid_client unsigned")
	})
	t.Run("a previewed grant authenticates nobody", func(t *testing.T) {
		decision := Preview(unsigned, Request{}, nobody{})
		st.Equal(t, "refusal", decision.Refusal(), nil)
		st.Equal(t, "verified", decision.Client.Verified(), false)
	})
	t.Run("an accepted grant", func(t *testing.T) {
		permit, _ := DecideGrant(Accept(&validate.Report{Accepted: &claims}, party, st.Noon()), Request{Scope: "read"}, nobody{})
		terms := permit.Terms()
		st.Equal(t, "terms", fmt.Sprintln(terms.Subject.Full, terms.Client.Verified(), terms.Scope), "urn:idp true read\n")
	})
}

func TestAPreviewedClientIsHeldToTheSameRules(t *testing.T) {
	claims := &Claims{Assertion: &validate.Assertion{Issuer: "urn:idp", Subject: "stranger"}, Party: Party{Policy: &Policy{Clients: []string{"app"}}}}
	client, refused := PreviewClient(Client{}, claims)
	st.Equal(t, "client", client.ID, "")
	st.Equal(t, "reason", refused.Reason, oauth.ClientNotAllowed)
}
