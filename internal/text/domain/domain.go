// Package domain holds the scoped attributes of research and education, such as
// dean@uni.example, to the domains that a federation lists for a member in
// shibmd:Scope. It says "domain" because "scope" is OAuth's word here.
package domain

import (
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/ascii"
)

// A member's patterns are compiled for each of its assertions, so that loading an
// aggregate compiles none. The limits keep a member from making its assertions
// costly to check. Real members have one or two short patterns.
const (
	maxPatterns     = 64
	maxPatternBytes = 256
	// maxInstructions is for all of a member's patterns: a short pattern can repeat a part 1,000 times.
	maxInstructions = 10_000
	// maxSteps is for all the values of an assertion, in instructions times bytes.
	maxSteps = 4_000_000
)

// List is the domains of one member.
type List struct {
	Literals []string
	Patterns []string // regular expressions, each for a whole domain
}

// Empty reports whether the member lists no domain.
func (l List) Empty() bool { return len(l.Literals)+len(l.Patterns) == 0 }

// Join returns the domains of both lists.
func (l List) Join(other List) List {
	return List{slices.Concat(l.Literals, other.Literals), slices.Concat(l.Patterns, other.Patterns)}
}

// Matcher returns a test for the scoped values of one assertion: a name, one @,
// and a listed domain in any letter case.
func (l List) Matcher() func(value string) bool {
	patterns, instructions := l.compile()
	steps := 0
	return func(value string) bool {
		name, written, _ := strings.Cut(value, "@")
		if name == "" || written == "" || strings.Contains(written, "@") {
			return false
		}
		lower := ascii.Lower(written)
		if slices.ContainsFunc(l.Literals, func(literal string) bool { return ascii.Lower(literal) == lower }) {
			return true
		}
		steps += instructions * len(written)
		if steps > maxSteps {
			return false
		}
		if matchesWhole(patterns, written) {
			return true
		}
		return lower != written && matchesWhole(patterns, lower)
	}
}

// matchesWhole reports whether any pattern matches all of a domain, and not just a part.
func matchesWhole(patterns []*regexp.Regexp, domain string) bool {
	return slices.ContainsFunc(patterns, func(p *regexp.Regexp) bool { return p.FindString(domain) == domain })
}

// compile leaves out a pattern that Go cannot compile, and any pattern past a limit.
func (l List) compile() (patterns []*regexp.Regexp, instructions int) {
	for _, text := range l.Patterns[:min(len(l.Patterns), maxPatterns)] {
		if len(text) > maxPatternBytes {
			continue
		}
		parsed, err := syntax.Parse(text, syntax.Perl)
		if err != nil {
			continue
		}
		size := programSize(parsed)
		if instructions+size > maxInstructions {
			continue
		}
		pattern, err := regexp.Compile(text)
		if err != nil {
			continue
		}
		pattern.Longest() // so that a|ab matches all of "ab"
		patterns = append(patterns, pattern)
		instructions += size
	}
	return patterns, instructions
}

// programSize estimates the instructions of a pattern without compiling it.
func programSize(pattern *syntax.Regexp) int {
	size := 1
	if pattern.Op == syntax.OpLiteral {
		size = len(pattern.Rune)
	}
	for _, part := range pattern.Sub {
		size += programSize(part)
	}
	return size * max(1, pattern.Min, pattern.Max)
}

// IsScoped reports whether an attribute is one of the five scoped attributes, by its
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
