// Package hint has the words with which the gate explains a verdict that it has
// already made. It returns only text, so it cannot change that verdict. A security
// review may skip it.
package hint

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/ascii"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/glob"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

// Held says what it means that a rule of the policy held.
func Held(check policy.Check) string {
	switch check.Rule {
	case policy.RuleClient:
		return "its issuer may authenticate this client"
	case policy.RuleClientSecret:
		return "the client has sent its secret"
	case policy.RuleSelfIssued:
		return "the grant authenticates its issuer as the client"
	case policy.RuleGrantTypes:
		return "this client may use this grant type"
	case policy.RuleSubjects:
		return "the issuer may name this subject"
	case policy.RulePresenters:
		return "this client may present the grant"
	case policy.RuleRequire:
		return check.Requirement.Attribute + " is as required"
	case policy.RuleAuthnContext:
		return "the subject was authenticated in an accepted way"
	case policy.RuleScope:
		return "the scope is within what is granted"
	}
	return ""
}

// Detail is the detail of a rule's refusal, with each likely cause that can be found.
func Detail(check policy.Check, d policy.Decision) string {
	parts := []string{check.Refusal.Detail}
	switch check.Rule {
	case policy.RuleSubjects:
		if check.Refusal.Reason == oauth.SubjectNotAllowed {
			parts[0] = cmp.Or(letterCase(d.Grant, d.Subject.Name), parts[0])
		}
		parts = append(parts, misnamed(d.Grant, d.Grant.Policy.SubjectAttribute)...)
	case policy.RulePresenters:
		parts = append(parts, rawPlus(d.Grant, d.Client.ID))
	case policy.RuleRequire:
		parts = append(parts, joinedValues(check.Requirement, d.Attributes))
		parts = append(parts, misnamed(d.Grant, check.Requirement.Attribute)...)
	case policy.RuleScope:
		parts = append(parts, joinedScopes(d.Grant.Policy, d.Attributes))
		parts = append(parts, misnamed(d.Grant, scopeAttributes(d.Grant.Policy)...)...)
	}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), "; ")
}

// Notes tell of what a grant lacks or has lost, whether or not that refuses it.
func Notes(d policy.Decision) []string {
	if d.Grant == nil {
		return nil
	}
	var notes []string
	if len(d.Narrowed) > 0 {
		notes = append(notes, foreignValues(d.Narrowed, d.Grant.Domains))
	}
	notes = append(notes, misnamed(d.Grant, optionalAttributes(d.Grant.Policy)...)...)
	if lacksOverflowedGroups(d.Grant.Policy, d.Attributes) {
		notes = append(notes, Overflow)
	}
	return notes
}

// letterCase is the detail for a subject that `subjects` has only in another case, or empty.
func letterCase(grant *policy.Claims, name string) string {
	patterns := grant.Policy.Subjects
	matchesInAnyCase := func(pattern string) bool {
		return glob.Matches(strings.ToLower(pattern), strings.ToLower(name))
	}
	switch {
	case grant.MayName(name):
		return ""
	case grant.MayName(ascii.Lower(name)):
		return fmt.Sprintf("the subject matches the issuer's `subjects`, %s, only in small letters; "+
			"if letter case does not matter, add `lowercase_subject`", phrase.List(patterns))
	case slices.ContainsFunc(patterns, matchesInAnyCase):
		return fmt.Sprintf("the subject differs from the issuer's `subjects`, %s, only by letter case; "+
			"if that does not matter, write them in small letters and add `lowercase_subject`", phrase.List(patterns))
	}
	return ""
}

// rawPlus tells of a client that would be a presenter, had it encoded the + in its ID.
func rawPlus(grant *policy.Claims, clientID string) string {
	raw := strings.ReplaceAll(clientID, " ", "+")
	named := slices.Concat(grant.Policy.Presenters, grant.Presenters, grant.Delegates)
	if raw == clientID || !slices.Contains(named, raw) {
		return ""
	}
	return "a + in a form or in HTTP Basic stands for a space, so have the client encode it as %2B"
}

// ForClientBlock follows the verifier's detail on an assertion that a `client` block has
// the keys for. It is empty unless the detail advises an option that only an issuer has.
func ForClientBlock(detail, clientID string) string {
	if !strings.Contains(detail, "add `accept ") && !strings.Contains(detail, "in the issuer's block") {
		return ""
	}
	return fmt.Sprintf("; a `client` block takes no such option, so move its key to `issuer %s`, "+
		"with `no_grants` and `clients %[1]s`", phrase.Word(clientID))
}

// UnknownIssuer says why an entity ID is none of the issuers. isClient is whether a
// client with keys of its own has that ID.
func UnknownIssuer(entityID string, issuers []string, isClient bool) string {
	if isClient {
		return fmt.Sprintf("%q is a `client`, whose key signs only its client assertions; "+
			"for grants, make it an `issuer`", entityID)
	}
	// Anyone can cause this search, so it must not grow with the number of issuers.
	const searched = 32
	for _, name := range issuers[:min(len(issuers), searched)] {
		how := phrase.NearMiss(entityID, name)
		if how != "" {
			return fmt.Sprintf("%q differs from the issuer %q only by %s", entityID, name, how)
		}
	}
	for _, name := range issuers[:min(len(issuers), searched)] {
		if host := hostOf(entityID); host != "" && host == hostOf(name) {
			return fmt.Sprintf("got %.200q, which has the host of the issuer %q; if it is the same IdP, "+
				"as when its Issuer differs from the entityID in its metadata, correct that at the IdP; "+
				"otherwise add `issuer %s`, with its `certificate`", entityID, name, phrase.Word(entityID))
		}
	}
	return fmt.Sprintf("got %.200q, and the issuers are %s; to trust it, add `issuer %s`",
		entityID, phrase.List(issuers), phrase.Word(entityID))
}

// hostOf is empty for an entity ID that is no URL.
func hostOf(entityID string) string {
	_, rest, _ := strings.Cut(entityID, "://")
	host, _, _ := strings.Cut(rest, "/")
	return host
}
