// Package phrase words the details that operators read. Text from a request is
// always quoted and cut short.
package phrase

import (
	"fmt"
	"strings"
	"time"
)

// Span writes a duration as people say it: 4m, 2h5m, 31 days.
func Span(d time.Duration) string {
	const day = 24 * time.Hour
	if d >= 3*day {
		return fmt.Sprintf("%d days", d/day)
	}
	text := d.Round(time.Second).String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}

// List quotes the first few of some values.
func List(values []string) string {
	const shown = 5
	if len(values) == 0 {
		return "none"
	}
	quoted := make([]string, 0, shown+1)
	for _, value := range values[:min(len(values), shown)] {
		quoted = append(quoted, fmt.Sprintf("%.200q", value))
	}
	if len(values) > shown {
		quoted = append(quoted, fmt.Sprintf("and %d more", len(values)-shown))
	}
	return strings.Join(quoted, ", ")
}

// NearMiss says how two names that look alike differ, or "" if they do not.
func NearMiss(a, b string) string {
	noScheme := func(s string) string { return strings.TrimPrefix(strings.TrimPrefix(s, "https://"), "http://") }
	switch {
	case a == b:
		return ""
	case strings.TrimSuffix(a, "/") == strings.TrimSuffix(b, "/"):
		return "a trailing slash"
	case strings.EqualFold(a, b):
		return "letter case"
	case noScheme(a) == noScheme(b):
		return "the scheme"
	case strings.Replace(a, ":443", "", 1) == strings.Replace(b, ":443", "", 1):
		return "the port"
	}
	return ""
}

// Mismatch explains that none of the names in a SAML element is one of ours,
// and which option would add the name.
func Mismatch(element, option string, got, want []string) string {
	if len(got) == 0 {
		return fmt.Sprintf("expected the %s to be one of %s, got none", element, List(want))
	}
	for _, name := range got[:min(len(got), 16)] {
		for _, ours := range want {
			how := NearMiss(name, ours)
			if how != "" {
				return fmt.Sprintf("%s differs only by %s; add `%s %s` (expected %q, got %q)",
					element, how, option, Word(name), ours, name)
			}
		}
	}
	return fmt.Sprintf("expected the %s to be one of %s, got %s; "+
		"correct it at the IdP or, if that is this server, add `%s %s`",
		element, List(want), List(got), option, Word(got[0]))
}

// Word writes a value bare if it is one plain token, and quoted otherwise.
func Word(value string) string {
	odd := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune("\"`\\{}", r) }
	if value == "" || len(value) > 200 || strings.ContainsFunc(value, odd) {
		return fmt.Sprintf("%.200q", value)
	}
	return value
}

// Cut shortens text to at most limit bytes and a mark.
func Cut(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "..."
}

// Ownership follows "permission denied" for a file of Caddy's.
const Ownership = "it may belong to root, which `sudo caddy validate` or `run` causes; " +
	"give it and its directory to Caddy's user with `chown -R`"
