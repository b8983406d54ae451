package exchange

import (
	"iter"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

// Entra ID sends the link in place of the groups of a user who has over 150.
const (
	entraGroupsLink = "http://schemas.microsoft.com/claims/groups.link"
	overflowNote    = "Entra ID sent its overflow link (groups.link) in place of the groups, so nothing is granted by group; " +
		"have it emit only the groups assigned to the application"
)

// grantScope works out what the policy grants, and holds the request to that
// (RFC 7521 §4.1).
func (a *attempt) grantScope(requested string) *refusal {
	policy, attributes := &a.grant.party.Policy, a.grant.Attributes
	granted := map[string]bool{}
	a.granted = []string{}
	grant := func(scope string) {
		if !granted[scope] && !strings.ContainsFunc(scope, notInScope) {
			granted[scope], a.granted = true, append(a.granted, scope)
		}
	}
	for _, scope := range policy.Scopes {
		grant(scope)
	}
	for _, rule := range policy.ScopeRules {
		if rule.metBy(attributes) {
			grant(rule.Scope)
		}
		a.noteOverflow(rule.Attribute)
	}
	if policy.ScopesAttribute != "" {
		for _, value := range attributes[policy.ScopesAttribute] {
			for scope := range scopesOf(value) {
				grant(scope)
			}
		}
		a.noteOverflow(policy.ScopesAttribute)
	}
	if len(granted) == 0 {
		return invalidScope.refuse(scopeNotGranted, "the assertion grants no scope").
			because("none of the issuer's scope rules grants this subject anything")
	}
	var asked []string
	for scope := range scopesOf(requested) {
		if _, ok := granted[scope]; !ok {
			return invalidScope.refuse(scopeNotGranted, "the scope %.80q is not granted", scope).
				because("the scope %.80q was requested, but the issuer's rules grant %s", scope, phrase.List(a.granted))
		}
		if granted[scope] { // the first time that it is asked for
			granted[scope], asked = false, append(asked, scope)
		}
	}
	if asked == nil {
		asked = a.granted
	}
	a.record.Scope = strings.Join(asked, " ")
	return nil
}

// scopesOf splits at spaces alone, as RFC 6749 §3.3 does.
func scopesOf(list string) iter.Seq[string] {
	return strings.FieldsFuncSeq(list, func(r rune) bool { return r == ' ' })
}

func notInScope(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' }

// noteOverflow says why a rule on the attribute found nothing, if Entra ID's
// overflow may be the cause. Operators can rename the groups, but not the link.
func (a *attempt) noteOverflow(attribute string) {
	_, link := a.grant.Attributes[entraGroupsLink]
	if _, present := a.grant.Attributes[attribute]; link && !present && !slices.Contains(a.record.Notes, overflowNote) {
		a.record.Notes = append(a.record.Notes, overflowNote)
	}
}
