package domain

import (
	"slices"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestMatcher(t *testing.T) {
	literal := List{Literals: []string{"", "Work.example"}}
	pattern := func(texts ...string) List { return List{Patterns: texts} }
	for _, c := range []struct {
		name  string
		list  List
		value string
		want  bool
	}{
		{"a literal", literal, "a@Work.example", true},
		{"in other letters", literal, "a@wORK.example", true},
		{"the Kelvin sign", literal, "a@wor\u212a.example", false},
		{"a subdomain", literal, "a@x.work.example", false},
		{"a longer domain", literal, "a@work.example.evil", false},
		{"a dot is itself", literal, "a@workxexample", false},
		{"a space after it", literal, "a@work.example ", false},
		{"no domain", literal, "work.example", false},
		{"an empty domain", literal, "a@", false},
		{"no name", literal, "@work.example", false},
		{"another's before it", literal, "a@other.example@work.example", false},
		{"a pattern", pattern(`^.+\.work\.example$`), "a@x.Work.example", true},
		{"a pattern in capitals", pattern(`WORK`), "a@WORK", true},
		{"a pattern is anchored at the end", pattern(`work\.example`), "a@work.example.evil", false},
		{"and at the start", pattern(`work\.example`), "a@network.example", false},
		{"in each alternative", pattern(`a|b`), "a@ab", false},
		{"a longer alternative", pattern(`a|ab`), "a@ab", true},
		{"a pattern takes no second @", pattern(`.*\.work`), "a@other@x.work", false},
		{"one that Go cannot compile", pattern(`(?!x).*`), "a@work", false},
		{"a good one after it", pattern(`(`, `work`), "a@work", true},
		{"one that is too long", pattern(`work|` + strings.Repeat("x", maxPatternBytes)), "a@work", false},
		{"a long real one", pattern(`^([a-z0-9][a-z0-9-]{0,126}\.)+work\.example$`), "a@x.work.example", true},
		{"one whose program is too large", pattern(`work|(abcdefghijklmnop){1000}`), "a@work", false},
		{"one that takes too many steps", pattern(`(a?){900}a*`), "a@" + strings.Repeat("a", 5000), false},
		{"one too many", pattern(append(slices.Repeat([]string{"x"}, maxPatterns), "work")...), "a@work", false},
	} {
		t.Run(c.name, func(t *testing.T) { st.Equal(t, "matches", c.list.Matcher()(c.value), c.want) })
	}
}

func TestIsScoped(t *testing.T) {
	for _, name := range []string{
		"urn:oid:1.3.6.1.4.1.5923.1.1.1.6", "urn:oid:1.3.6.1.4.1.5923.1.1.1.9", "urn:oid:1.3.6.1.4.1.5923.1.1.1.13",
		"urn:mace:dir:attribute-def:eduPersonPrincipalName", "eduPersonScopedAffiliation", "eduPersonUniqueID",
		"urn:oasis:names:tc:SAML:attribute:subject-id", "urn:oasis:names:tc:SAML:attribute:pairwise-id",
	} {
		st.Equal(t, name, IsScoped(name), true)
	}
	for _, name := range []string{"mail", "eduPersonAffiliation", "urn:oid:1.3.6.1.4.1.5923.1.1.1.1"} {
		st.Equal(t, name, IsScoped(name), false)
	}
}
