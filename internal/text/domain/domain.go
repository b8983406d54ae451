// Package domain holds the scoped attributes of research and education, such as
// dean@uni.example, to the domains that a federation lists for a member in
// shibmd:Scope. It says "domain" because "scope" is OAuth's word here.
package domain

import (
	"regexp"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/ascii"
)

// A member's patterns are compiled for each of its assertions, so that an
// aggregate's cost nothing at load. Real members have one or two short ones.
const (
	maxPatterns     = 64
	maxPatternBytes = 256
)

// List is the domains of one member.
type List struct {
	Literals []string
	Patterns []string // regular expressions, each for a whole domain
}

// Empty reports whether the member lists none.
func (l List) Empty() bool { return len(l.Literals)+len(l.Patterns) == 0 }

// Join returns the domains of both.
func (l List) Join(other List) List {
	return List{slices.Concat(l.Literals, other.Literals), slices.Concat(l.Patterns, other.Patterns)}
}

// Matcher returns a test for a scoped value: a name, one @, and a listed domain
// in any letter case. A pattern that cannot be compiled matches nothing.
func (l List) Matcher() func(value string) bool {
	var patterns []*regexp.Regexp
	for _, text := range l.Patterns[:min(len(l.Patterns), maxPatterns)] {
		if len(text) > maxPatternBytes {
			continue
		}
		if pattern, err := regexp.Compile(text); err == nil {
			pattern.Longest()
			patterns = append(patterns, pattern)
		}
	}
	return func(value string) bool {
		name, written, _ := strings.Cut(value, "@")
		if name == "" || written == "" || strings.Contains(written, "@") {
			return false
		}
		lower := ascii.Lower(written)
		return slices.ContainsFunc(l.Literals, func(literal string) bool { return ascii.Lower(literal) == lower }) ||
			slices.ContainsFunc(patterns, func(p *regexp.Regexp) bool { return p.FindString(written) == written || p.FindString(lower) == lower })
	}
}

// IsScoped reports whether an attribute is one of the five scoped ones, by its
// OID, its older URN or its short name.
func IsScoped(attribute string) bool {
	name := ascii.Lower(attribute)
	for _, prefix := range [...]string{"urn:mace:dir:attribute-def:", "urn:oasis:names:tc:saml:attribute:"} {
		name = strings.TrimPrefix(name, prefix)
	}
	switch name {
	case "edupersonprincipalname", "urn:oid:1.3.6.1.4.1.5923.1.1.1.6",
		"edupersonscopedaffiliation", "urn:oid:1.3.6.1.4.1.5923.1.1.1.9",
		"edupersonuniqueid", "urn:oid:1.3.6.1.4.1.5923.1.1.1.13",
		"subject-id", "pairwise-id":
		return true
	}
	return false
}
