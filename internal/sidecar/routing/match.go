package routing

import (
	"bytes"
	"context"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

// verdict is whether a request matches, as far as can be told beforehand.
type verdict int

const (
	no verdict = iota
	maybe
	yes
)

// anyPath is the path of a request that could have any.
const anyPath = ""

// matchAny judges a route's matcher sets. Only paths are compared; any other
// matcher may go either way.
func matchAny(sets []matcherSet, path string) verdict {
	if len(sets) == 0 {
		return yes
	}
	best := no
	for _, set := range sets {
		all := yes
		for name, matcher := range set {
			all = min(all, matchOne(name, matcher, path))
		}
		best = max(best, all)
	}
	return best
}

func matchOne(name string, matcher []byte, path string) verdict {
	switch name {
	case "not":
		var sets []matcherSet
		decode(matcher, &sets)
		return yes - matchAny(sets, path)
	case "path":
		var patterns caddyhttp.MatchPath
		decode(matcher, &patterns)
		return matchPath(patterns, path)
	}
	return maybe
}

func matchPath(patterns caddyhttp.MatchPath, path string) verdict {
	switch {
	case slices.Contains(patterns, "*"):
		return yes
	case path == anyPath || strings.Contains(strings.Join(patterns, ""), "{") || patterns.Provision(caddy.Context{}) != nil:
		return maybe
	}
	ctx := context.WithValue(context.Background(), caddy.ReplacerCtxKey, caddy.NewEmptyReplacer())
	if matched, _ := patterns.MatchWithError((&http.Request{URL: &url.URL{Path: path}}).WithContext(ctx)); matched {
		return yes
	}
	return no
}

// implies reports whether every request that matches narrow matches wide,
// because each set of narrow repeats a set of wide.
func implies(narrow, wide []matcherSet) bool {
	repeats := func(set, of matcherSet) bool {
		for name, matcher := range of {
			if !bytes.Equal(set[name], matcher) {
				return false
			}
		}
		return true
	}
	return len(narrow) > 0 && !slices.ContainsFunc(narrow, func(set matcherSet) bool {
		return !slices.ContainsFunc(wide, func(of matcherSet) bool { return repeats(set, of) })
	})
}

func namesHost(sets []matcherSet) bool {
	return len(sets) > 0 && !slices.ContainsFunc(sets, func(set matcherSet) bool { return set["host"] == nil })
}

// describe writes matchers much as a Caddyfile does.
func describe(sets []matcherSet) string {
	var alternatives []string
	for _, set := range sets {
		var parts []string
		for _, name := range slices.Sorted(maps.Keys(set)) {
			var values []string
			decode(set[name], &values)
			parts = append(parts, strings.TrimSpace(name+" "+strings.Join(values, " ")))
		}
		alternatives = append(alternatives, strings.Join(parts, ", "))
	}
	return strings.Join(alternatives, " or ")
}

// apply returns the path after a rewrite, or anyPath if that cannot be told.
func (r rewrite) apply(path string) string {
	target, _, _ := strings.Cut(r.URI, "?")
	if strings.Contains(target+r.StripPrefix, "{") || r.StripSuffix != "" || r.Substring != nil || r.Regexp != nil {
		return anyPath
	}
	if target != "" {
		path = target
	}
	prefix := "/" + strings.TrimPrefix(r.StripPrefix, "/")
	if r.StripPrefix != "" && len(path) >= len(prefix) && strings.EqualFold(path[:len(prefix)], prefix) {
		path = "/" + strings.TrimPrefix(path[len(prefix):], "/")
	}
	return path
}
