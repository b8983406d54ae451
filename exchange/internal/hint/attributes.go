package hint

import (
	"fmt"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/domain"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

// joinedValues names the `split` with which a requirement would be met, or is empty.
func joinedValues(r policy.Requirement, attributes map[string][]string) string {
	for _, separator := range [...]string{",", ";", "|"} {
		if policy.Meets(policy.SplitValues(attributes[r.Attribute], separator), r) {
			return splitWith(r.Attribute, separator)
		}
	}
	return ""
}

// joinedScopes names a `split` with which one more scope would be granted, or is empty.
func joinedScopes(p *policy.Policy, attributes map[string][]string) string {
	for _, rule := range p.ScopeRules {
		advice := joinedValues(rule.Requirement, attributes)
		if advice != "" && !policy.Meets(attributes[rule.Attribute], rule.Requirement) {
			return advice
		}
	}
	for _, value := range attributes[p.ScopesAttribute] {
		if strings.Contains(value, ",") {
			return splitWith(p.ScopesAttribute, ",")
		}
	}
	return ""
}

func splitWith(attribute, separator string) string {
	return fmt.Sprintf("the IdP joins several values into one, so add `split %s %s`", phrase.Word(attribute), separator)
}

// misnamed tells of each of these attributes that is absent, but that the
// assertion has under another Name.
func misnamed(grant *policy.Claims, names ...string) (advice []string) {
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		if _, present := grant.Attributes[name]; present || name == "" {
			continue
		}
		if actual := grant.FriendlyNames[name]; actual != "" {
			advice = append(advice,
				fmt.Sprintf("%q is only a FriendlyName; write the attribute's Name, %.200q", name, actual))
			continue
		}
		for actual := range grant.Attributes {
			if strings.EqualFold(actual, name) {
				advice = append(advice,
					fmt.Sprintf("%q differs from the attribute %q only by letter case", name, actual))
			}
		}
	}
	return advice
}

// scopeAttributes are the attributes that the scope rules read.
func scopeAttributes(p *policy.Policy) []string {
	var names []string
	if p.ScopesAttribute != "" {
		names = append(names, p.ScopesAttribute)
	}
	for _, rule := range p.ScopeRules {
		names = append(names, rule.Attribute)
	}
	return names
}

// optionalAttributes are those whose absence need not refuse a grant.
func optionalAttributes(p *policy.Policy) []string {
	names := scopeAttributes(p)
	for _, attribute := range p.Attributes {
		names = append(names, attribute.Name)
	}
	return names
}

// foreignValues quotes none of the values that were left out, since they name people.
func foreignValues(attributes []string, domains *domain.List) string {
	if domains.Empty() {
		return fmt.Sprintf("the values of %s are left out, because the member lists no shibmd:Scope in the metadata; "+
			"have one registered, or add `accept unscoped` to the federation", phrase.List(attributes))
	}
	return fmt.Sprintf("values of %s are left out, "+
		"because they are not a name, one @ and a domain within the member's shibmd:Scope, %s",
		phrase.List(attributes), phrase.List(slices.Concat(domains.Literals, domains.Patterns)))
}

// entraGroupsLink is what Entra ID sends in place of the groups of a user who has over 150.
const entraGroupsLink = "http://schemas.microsoft.com/claims/groups.link"

// Overflow is the note on that link.
const Overflow = "Entra ID sent its overflow link (groups.link) in place of the groups, " +
	"so nothing is granted by group; have it emit only the groups assigned to the application"

// lacksOverflowedGroups reports whether Entra ID's overflow may be why a rule
// found no attribute. Operators can rename the groups, but not the link.
func lacksOverflowedGroups(p *policy.Policy, attributes map[string][]string) bool {
	lacks := func(name string) bool {
		_, present := attributes[name]
		return !present
	}
	if lacks(entraGroupsLink) {
		return false
	}
	read := scopeAttributes(p)
	for _, requirement := range p.Require {
		read = append(read, requirement.Attribute)
	}
	return slices.ContainsFunc(read, lacks)
}
