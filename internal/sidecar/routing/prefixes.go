package routing

import (
	"slices"
	"strings"
)

// Prefixes is a rewrite that replaces the start of a path, as handle_path does.
// The zero value changes nothing.
type Prefixes struct{ public, inner string }

// prefixesOf finds the rewrite by the segments at the end that it left alone.
func prefixesOf(public, inner string) Prefixes {
	for {
		last := strings.LastIndexByte(public, '/')
		if last < 0 || !strings.HasSuffix(inner, public[last:]) {
			return Prefixes{public, inner}
		}
		public, inner = public[:last], strings.TrimSuffix(inner, public[last:])
	}
}

// Apply rewrites a path, if it has the public prefix.
func (p Prefixes) Apply(path string) string {
	rest, found := strings.CutPrefix(path, p.public)
	if !found || path == "" || rest != "" && rest[0] != '/' {
		return path
	}
	return "/" + strings.TrimPrefix(p.inner+rest, "/")
}

// LoginRewrite returns what the handlers before a block do to the path of its
// authorization endpoint.
func (r *Routes) LoginRewrite(tokenEndpoints []string, authorizationEndpoint string) Prefixes {
	for _, p := range r.blocks {
		if p.served && slices.Equal(p.block.TokenEndpoints, tokenEndpoints) && p.block.Forward.AuthorizationEndpoint == authorizationEndpoint {
			return p.login
		}
	}
	return Prefixes{}
}
