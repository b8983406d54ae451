package exchange

import (
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// subjectOf returns the subject as the upstream gets it. It does so beside a
// refusal too, if there is one to log.
func subjectOf(grant *assertion) (string, *oauth.Refusal) {
	policy, name := &grant.party.Policy, grant.Subject
	if policy.SubjectAttribute != "" {
		values := grant.Attributes[policy.SubjectAttribute]
		if len(values) != 1 || values[0] == "" {
			return "", oauth.InvalidGrant.Refuse(validate.NoSubject, "the attribute that names the subject must have exactly one value").
				Because("`subject_attribute` %q must have one value that is not empty, and has %d; have the IdP release it", policy.SubjectAttribute, len(values))
		}
		name = values[0]
	}
	subject := policy.SubjectPrefix + name
	if grant.party.federated {
		subject = policy.SubjectPrefix + grant.Issuer + "!" + name
	}
	allowed := func(pattern string) bool {
		// The two parts are matched apart, or a subject could pose as an entity ID.
		if entity, rest, qualified := strings.Cut(pattern, "!"); qualified && grant.party.federated {
			return matches(entity, grant.Issuer) && matches(rest, name)
		}
		return matches(pattern, name)
	}
	if len(policy.Subjects) > 0 && !slices.ContainsFunc(policy.Subjects, allowed) {
		return subject, oauth.InvalidGrant.Refuse(oauth.SubjectNotAllowed, "the issuer may not name this subject").
			Because("the subject matches none of the issuer's `subjects`, %s", phrase.List(policy.Subjects))
	}
	return subject, nil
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
