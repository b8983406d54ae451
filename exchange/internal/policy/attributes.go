package policy

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/domain"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/glob"
)

// attributesOf returns a grant's attributes as every rule sees them, and the names
// of those that lost a value. Values are split first, so that each part is held
// to the member's domains.
func attributesOf(grant *Claims) (attributes map[string][]string, narrowed []string) {
	if grant.Policy.Splits == nil && grant.Domains == nil {
		return grant.Attributes, nil
	}
	attributes = maps.Clone(grant.Attributes)
	for _, split := range grant.Policy.Splits {
		if values, present := attributes[split.Attribute]; present {
			attributes[split.Attribute] = SplitValues(values, split.Separator)
		}
	}
	if grant.Domains == nil {
		return attributes, nil
	}
	return attributes, dropForeignValues(attributes, *grant.Domains)
}

// SplitValues divides each value at a separator, and drops the space around each part.
func SplitValues(values []string, separator string) []string {
	parts := []string{}
	for _, value := range values {
		for part := range strings.SplitSeq(value, separator) {
			part = strings.Trim(part, " \t\r\n")
			if part != "" {
				parts = append(parts, part)
			}
		}
	}
	return parts
}

// dropForeignValues removes the scoped values that lie outside a member's domains,
// or any member could assert another's users. It returns the attributes that it changed.
func dropForeignValues(attributes map[string][]string, domains domain.List) (narrowed []string) {
	isOwn := domains.Matcher()
	for name, values := range attributes {
		if !domain.IsScoped(name) {
			continue
		}
		own := slices.DeleteFunc(slices.Clone(values), func(value string) bool { return !isOwn(value) })
		if len(own) == len(values) {
			continue
		}
		narrowed = append(narrowed, name)
		if len(own) == 0 {
			delete(attributes, name)
		} else {
			attributes[name] = own
		}
	}
	slices.Sort(narrowed)
	return narrowed
}

// PassedAttributes returns what the policy lets the upstream see, by claim.
func PassedAttributes(policy *Policy, attributes map[string][]string) map[string][]string {
	passed := map[string][]string{}
	for _, attribute := range policy.Attributes {
		values, present := attributes[attribute.Name]
		if !present {
			continue
		}
		claim := cmp.Or(attribute.Claim, attribute.Name)
		if passed[claim] == nil {
			passed[claim] = []string{} // JSON then has [], not null.
		}
		passed[claim] = append(passed[claim], passedValues(policy, attribute.Name, values)...)
	}
	return passed
}

// passedValues applies `attribute_values`.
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
	var passed []string
	for _, value := range values {
		if slices.ContainsFunc(patterns, func(pattern string) bool { return glob.Matches(pattern, value) }) {
			passed = append(passed, value)
		}
	}
	return passed
}
