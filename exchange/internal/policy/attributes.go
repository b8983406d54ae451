package policy

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/domain"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

// attributesOf returns a grant's attributes as every rule sees them, and notes
// on what was left out. Values are split first, so that each part is held to the
// member's domains.
func attributesOf(grant *Claims) (map[string][]string, []string) {
	splits := grant.Policy.Splits
	if splits == nil && grant.Domains == nil {
		return grant.Attributes, nil
	}
	attributes := maps.Clone(grant.Attributes)
	for _, split := range splits {
		if values, present := attributes[split.Attribute]; present {
			attributes[split.Attribute] = splitValues(values, split.Separator)
		}
	}
	if grant.Domains == nil {
		return attributes, nil
	}
	return attributes, dropForeignValues(attributes, *grant.Domains)
}

func splitValues(values []string, separator string) []string {
	parts := []string{}
	for _, value := range values {
		for part := range strings.SplitSeq(value, separator) {
			if part = strings.Trim(part, " \t\r\n"); part != "" {
				parts = append(parts, part)
			}
		}
	}
	return parts
}

// dropForeignValues removes the scoped values that lie outside domains. Its note
// has none of them, since they name people.
func dropForeignValues(attributes map[string][]string, domains domain.List) []string {
	var changed []string
	isOwn := domains.Matcher()
	for name, values := range attributes {
		if !domain.IsScoped(name) {
			continue
		}
		own := slices.DeleteFunc(slices.Clone(values), func(value string) bool { return !isOwn(value) })
		if len(own) == len(values) {
			continue
		}
		if changed, attributes[name] = append(changed, name), own; len(own) == 0 {
			delete(attributes, name)
		}
	}
	slices.Sort(changed)
	switch {
	case changed == nil:
		return nil
	case domains.Empty():
		return []string{fmt.Sprintf("the values of %s are left out, because the member lists no shibmd:Scope in the metadata; "+
			"have one registered, or add `accept unscoped` to the federation", phrase.List(changed))}
	}
	return []string{fmt.Sprintf("values of %s are left out, because they are not a name, one @ and a domain within the member's shibmd:Scope, %s",
		phrase.List(changed), phrase.List(slices.Concat(domains.Literals, domains.Patterns)))}
}

// PassedAttributes returns what the policy lets the upstream see, by claim.
func PassedAttributes(policy *Policy, attributes map[string][]string) map[string][]string {
	passed := map[string][]string{}
	for _, attribute := range policy.Attributes {
		if values, present := attributes[attribute.Name]; present {
			claim := cmp.Or(attribute.Claim, attribute.Name)
			passed[claim] = append(append([]string{}, passed[claim]...), passedValues(policy, attribute.Name, values)...)
		}
	}
	return passed
}

func passedValues(policy *Policy, attribute string, values []string) []string {
	var patterns []string
	for _, filter := range policy.AttributeValues {
		if filter.Attribute == attribute {
			patterns = append(patterns, filter.Patterns...)
		}
	}
	if patterns == nil {
		return values
	}
	return slices.DeleteFunc(slices.Clone(values), func(value string) bool {
		return !slices.ContainsFunc(patterns, func(pattern string) bool { return matches(pattern, value) })
	})
}

// splitAdvice names the option with which a requirement would be met, or is empty.
func splitAdvice(r Requirement, attributes map[string][]string) string {
	for _, separator := range [...]string{",", ";", "|"} {
		if r.metBy(map[string][]string{r.Attribute: splitValues(attributes[r.Attribute], separator)}) {
			return splitWith(r.Attribute, separator)
		}
	}
	return ""
}

func splitWith(attribute, separator string) string {
	return fmt.Sprintf("; the IdP joins several values into one, so add `split %s %s`", phrase.Word(attribute), separator)
}

// misnamed tells of each of these attributes that is absent, but that the
// assertion has under another Name.
func misnamed(grant *Claims, names ...string) (advice []string) {
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		if _, present := grant.Attributes[name]; present || name == "" {
			continue
		}
		if actual := grant.FriendlyNames[name]; actual != "" {
			advice = append(advice, fmt.Sprintf("%q is only a FriendlyName; write the attribute's Name, %.200q", name, actual))
			continue
		}
		for actual := range grant.Attributes {
			if strings.EqualFold(actual, name) {
				advice = append(advice, fmt.Sprintf("%q differs from the attribute %q only by letter case", name, actual))
			}
		}
	}
	return advice
}

// scopeAttributes are the attributes that the scope rules read.
func (p *Policy) scopeAttributes() []string {
	names := []string{p.ScopesAttribute}
	for _, rule := range p.ScopeRules {
		names = append(names, rule.Attribute)
	}
	return names
}

// optionalAttributes are those whose absence need not refuse a grant.
func (p *Policy) optionalAttributes() []string {
	names := p.scopeAttributes()
	for _, attribute := range p.Attributes {
		names = append(names, attribute.Name)
	}
	return names
}
