package policy

import (
	"cmp"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/ascii"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/glob"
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
	attribute := grant.Policy.SubjectAttribute
	if attribute == "" {
		name := grant.Policy.spell(grant.Subject)
		return Subject{
			Name: name, Full: grant.Prefix() + name, Format: grant.SubjectFormat, Qualifier: grant.SubjectQualifier,
		}, nil
	}

	// An IdP may repeat the one value, as under two NameFormats.
	var names []string
	for _, value := range attributes[attribute] {
		names = append(names, grant.Policy.spell(value))
	}
	names = slices.Compact(names)
	qualifiers := slices.Compact(slices.Clone(grant.Qualifiers[attribute]))
	if len(names) != 1 || names[0] == "" || len(qualifiers) > 1 {
		const message = "the attribute that names the subject must have exactly one value"
		return Subject{}, oauth.InvalidGrant.Refuse(validate.NoSubject, message).
			Because("`subject_attribute` %q must have one value that is not empty, and has %d; have the IdP release it",
				attribute, max(len(names), len(qualifiers)))
	}
	return Subject{Name: names[0], Full: grant.Prefix() + names[0], Qualifier: cmp.Or(qualifiers...)}, nil
}

// spell applies `lowercase_subject`.
func (p *Policy) spell(name string) string {
	if p.LowercaseSubject {
		return ascii.Lower(name)
	}
	return name
}

// Prefix is what begins every subject of the issuer.
func (c *Claims) Prefix() string {
	if c.Federated {
		return c.Policy.SubjectPrefix + c.Issuer + "!"
	}
	return c.Policy.SubjectPrefix
}

// checkSubject holds a subject to the issuer's `subjects`, and keeps it out of
// the namespaces of other parties.
func checkSubject(grant *Claims, subject Subject, parties Parties) *oauth.Refusal {
	// With `subjects *`, the operator lets this issuer name other parties' users too.
	if slices.Contains(grant.Policy.Subjects, "*") {
		return nil
	}
	if !grant.MayName(subject.Name) {
		return subjectNotAllowed("the subject matches none of the issuer's `subjects`, %s",
			phrase.List(grant.Policy.Subjects))
	}
	owner := parties.OwnerOf(subject.Full, grant)
	if owner != "" {
		return subjectNotAllowed("the subject lies in the namespace of %s; "+
			"if this issuer may name those users too, give it `subjects *`", owner)
	}
	return nil
}

func subjectNotAllowed(format string, args ...any) *oauth.Refusal {
	return oauth.InvalidGrant.Refuse(oauth.SubjectNotAllowed, "the issuer may not name this subject").
		Because(format, args...)
}

// MayName reports whether the issuer's `subjects` has a name. With none, it has any.
func (c *Claims) MayName(name string) bool {
	if len(c.Policy.Subjects) == 0 {
		return true
	}
	return slices.ContainsFunc(c.Policy.Subjects, func(pattern string) bool {
		// The two parts are matched apart, or a member could name a subject that
		// poses as another member's entity ID.
		entityPattern, namePattern, qualified := strings.Cut(pattern, "!")
		if qualified && c.Federated {
			return glob.Matches(entityPattern, c.Issuer) && glob.Matches(namePattern, name)
		}
		return glob.Matches(pattern, name)
	})
}
