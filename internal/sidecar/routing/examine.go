package routing

import (
	"maps"
	"slices"
	"strings"
)

// Warning is a fault in the routes. Message ends with the fix.
type Warning struct {
	Message string
	// Where names the route or the block.
	Where string
}

const (
	bypassFix = "write saml_bearer at the top of that site, outside any handle or route block; " +
		"or, where no assertion is expected, add `header_up -X-Saml-*` and `header_up -Upgrade` to that reverse_proxy"
	bypassed = "a route reaches the upstream without passing saml_bearer, so a caller can forge X-Saml-* headers there; " + bypassFix
	// Caddy itself fails some requests before any handler, such as one with an overlong method.
	bypassedOnError = "a route of handle_errors reaches the upstream, and any caller can get there without passing saml_bearer and forge X-Saml-* headers; " +
		"add `header_up -X-Saml-*` and `header_up -Upgrade` to that reverse_proxy"
	bypassedBySideRequest = "a forward_auth route reaches the upstream before saml_bearer, so a caller can forge X-Saml-* headers there; " +
		"add `header_up -X-Saml-*` and `header_up -Upgrade` to it"
)

// InJSON examines the servers of Caddy's http app, given as its JSON.
func InJSON(app []byte) []Warning {
	var http struct {
		Servers map[string]server `json:"servers"`
	}
	decode(app, &http)
	return examine(http.Servers)
}

func examine(servers map[string]server) []Warning {
	var blocks []placement
	names := slices.Sorted(maps.Keys(servers))
	for _, name := range names {
		s := servers[name]
		for _, list := range [][]route{s.Routes, s.Errors.Routes} {
			for _, block := range s.blocks(list, 0) {
				blocks = append(blocks, s.place(block, list))
			}
		}
	}
	var warnings []Warning
	var upstreams []string
	for _, p := range blocks {
		own, detours := p.upstreamsAmong(blocks)
		upstreams, warnings = append(upstreams, own...), slices.Concat(warnings, p.hidden, detours)
	}
	for _, name := range names {
		s := servers[name]
		warnings = append(warnings, s.bypasses(upstreams)...)
	}
	var unique []Warning
	for _, warning := range warnings {
		if !slices.Contains(unique, warning) {
			unique = append(unique, warning)
		}
	}
	return unique
}

// bypasses follows every request that has passed no block.
func (s *server) bypasses(upstreams []string) []Warning {
	var warnings []Warning
	search := func(list []route, at trail, message string) {
		w := walk{
			server:  s,
			enters:  func(route, request) bool { return true },
			atBlock: func(_ *handler, in request) (request, bool) { return in, false },
			atProxy: func(proxy *handler, in request, at trail) {
				shared := slices.DeleteFunc(proxy.addresses(), func(address string) bool { return !slices.Contains(upstreams, address) })
				if len(shared) == 0 || in.noReserved && in.noUpgrade {
					return
				}
				warning, directive := Warning{Message: message}, "reverse_proxy "
				if proxy.isSideRequest() {
					warning.Message, directive = bypassedBySideRequest, "forward_auth "
				}
				warning.Where = strings.Join(at.then(directive+strings.Join(shared, " ")).steps, " > ")
				warnings = append(warnings, warning)
			},
		}
		w.routes(list, request{path: anyPath}, at)
	}
	start := trail{}.then("server " + strings.Join(s.Listen, " "))
	search(s.Routes, start, bypassed)
	search(s.Errors.Routes, start.then("handle_errors"), bypassedOnError)
	return warnings
}
