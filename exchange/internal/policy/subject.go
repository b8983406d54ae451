package policy

import (
	"cmp"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/ascii"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Subject is whom a grant names.
type Subject struct {
	Name              string // as the issuer has it
	Full              string // as the upstream gets it
	Format, Qualifier string
}

// subjectOf reads the subject from the NameID, or from `subject_attribute`.
func subjectOf(grant *Claims, attributes map[string][]string) (Subject, *oauth.Refusal) {
	policy := grant.Policy
	names, qualifiers := []string{grant.Subject}, []string{grant.SubjectQualifier}
	s := Subject{Format: grant.SubjectFormat}
	if attribute := policy.SubjectAttribute; attribute != "" {
		names, qualifiers, s.Format = slices.Clone(attributes[attribute]), slices.Clone(grant.Qualifiers[attribute]), ""
	}
	if policy.LowercaseSubject {
		for i := range names {
			names[i] = ascii.Lower(names[i])
		}
	}
	names, qualifiers = slices.Compact(names), slices.Compact(qualifiers)
	if count := max(len(names), len(qualifiers)); policy.SubjectAttribute != "" && (count != 1 || len(names) == 0 || names[0] == "") {
		return Subject{}, oauth.InvalidGrant.Refuse(validate.NoSubject, "the attribute that names the subject must have exactly one value").
			Because("`subject_attribute` %q must have one value that is not empty, and has %d; have the IdP release it", policy.SubjectAttribute, count)
	}
	s.Name, s.Full, s.Qualifier = names[0], PrefixOf(grant)+names[0], cmp.Or(qualifiers...)
	return s, nil
}

// PrefixOf is what begins every subject of a grant's issuer.
func PrefixOf(grant *Claims) string {
	if grant.Federated {
		return grant.Policy.SubjectPrefix + grant.Issuer + "!"
	}
	return grant.Policy.SubjectPrefix
}

// checkSubject holds a subject to the issuer's `subjects`, and keeps it out of
// the namespaces of other parties.
func checkSubject(grant *Claims, s Subject, ownerOf OwnerOf) *oauth.Refusal {
	refuse := func(format string, args ...any) *oauth.Refusal {
		return oauth.InvalidGrant.Refuse(oauth.SubjectNotAllowed, "the issuer may not name this subject").Because(format, args...)
	}
	patterns := grant.Policy.Subjects
	switch {
	case slices.Contains(patterns, "*"):
		return nil
	case len(patterns) == 0 || isListed(grant, patterns, s.Name):
	case isListed(grant, patterns, ascii.Lower(s.Name)):
		return refuse("the subject matches the issuer's `subjects`, %s, only in small letters; if letter case does not matter, add `lowercase_subject`", phrase.List(patterns))
	case slices.ContainsFunc(patterns, func(p string) bool { return matches(strings.ToLower(p), strings.ToLower(s.Name)) }):
		return refuse("the subject differs from the issuer's `subjects`, %s, only by letter case; "+
			"if that does not matter, write them in small letters and add `lowercase_subject`", phrase.List(patterns))
	default:
		return refuse("the subject matches none of the issuer's `subjects`, %s", phrase.List(patterns))
	}
	if owner := ownerOf(s.Full, grant); owner != "" {
		return refuse("the subject lies in the namespace of %s; if this issuer may name those users too, give it `subjects *`", owner)
	}
	return nil
}

func isListed(grant *Claims, patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		// The two parts are matched apart, or a subject could pose as an entity ID.
		if entity, rest, qualified := strings.Cut(pattern, "!"); qualified && grant.Federated {
			return matches(entity, grant.Issuer) && matches(rest, name)
		}
		return matches(pattern, name)
	})
}

// matches reports whether all of text fits a pattern in which * is any text.
func matches(pattern, text string) bool {
	first, pattern, wild := strings.Cut(pattern, "*")
	text, ok := strings.CutPrefix(text, first)
	if !ok || !wild {
		return ok && text == ""
	}
	for {
		part, rest, more := strings.Cut(pattern, "*")
		if !more {
			return strings.HasSuffix(text, part)
		}
		if _, text, ok = strings.Cut(text, part); !ok {
			return false
		}
		pattern = rest
	}
}
