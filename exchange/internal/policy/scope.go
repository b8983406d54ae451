package policy

import (
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/scope"
)

// grantedScopes returns each scope that the policy grants for these attributes,
// once. It is never nil, since nil stands for "the upstream's matter".
func grantedScopes(policy *Policy, attributes map[string][]string) []string {
	names := slices.Clone(policy.Scopes)
	for _, rule := range policy.ScopeRules {
		if Meets(attributes[rule.Attribute], rule.Requirement) {
			names = append(names, rule.Scope)
		}
	}
	if policy.ScopesAttribute != "" {
		for _, value := range attributes[policy.ScopesAttribute] {
			names = slices.AppendSeq(names, scope.Split(value))
		}
	}
	granted := []string{}
	seen := map[string]bool{}
	for _, name := range names {
		if scope.Valid(name) && !seen[name] {
			granted = append(granted, name)
			seen[name] = true
		}
	}
	return granted
}

// scopeWithin holds a request to what is granted (RFC 7521 §4.1), and returns
// the scope to ask the upstream for. Beside a refusal, it returns requested.
func scopeWithin(granted []string, requested string) (string, *oauth.Refusal) {
	if len(granted) == 0 {
		return requested, oauth.InvalidScope.Refuse(oauth.ScopeNotGranted, "the assertion grants no scope").
			Because("none of the issuer's scope rules grants this subject anything")
	}
	// A map, because the sender and the IdP choose how long the two lists are.
	wasAsked := make(map[string]bool, len(granted))
	for _, name := range granted {
		wasAsked[name] = false
	}
	var asked []string
	for name := range scope.Split(requested) {
		repeated, isGranted := wasAsked[name]
		if !isGranted {
			return requested, oauth.InvalidScope.Refuse(oauth.ScopeNotGranted, "the scope %.80q is not granted", name).
				Because("the scope %.80q was requested, but the issuer's rules grant %s", name, phrase.List(granted))
		}
		if !repeated {
			asked = append(asked, name)
			wasAsked[name] = true
		}
	}
	if asked == nil {
		asked = granted
	}
	return strings.Join(asked, " "), nil
}
