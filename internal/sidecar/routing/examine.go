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
	bypassed = "a route reaches the upstream without passing saml_bearer, so a caller can forge the user's headers there; " +
		"write saml_bearer at the top of that site, outside any handle or route block, and remove any global `order` line that puts it later; " +
		"or, where no assertion is expected, begin that route with `saml_bearer_strip`"
	// Caddy itself fails some requests before any handler, such as one with an overlong method.
	bypassedOnError = "a route of handle_errors reaches the upstream, and any caller can get there without passing saml_bearer and forge the user's headers; " +
		"begin handle_errors with `saml_bearer_strip`"
	beforeTheBlock = "a forward_auth route reaches the upstream before saml_bearer, so a caller can forge the user's headers there; " +
		"write `saml_bearer_strip` before it"
)

// Routes are those of every server of one configuration.
type Routes struct {
	servers []*server
	blocks  []placement
}

// FromJSON reads the JSON of Caddy's http app.
func FromJSON(app []byte) *Routes {
	var http struct {
		Servers map[string]server `json:"servers"`
	}
	decode(app, &http)
	return newRoutes(http.Servers)
}

func newRoutes(servers map[string]server) *Routes {
	all := &Routes{}
	for _, name := range slices.Sorted(maps.Keys(servers)) {
		s := servers[name]
		all.servers = append(all.servers, &s)
		for _, list := range [][]route{s.Routes, s.Errors.Routes} {
			for _, block := range s.blocks(list, 0) {
				all.blocks = append(all.blocks, s.place(block, list))
			}
		}
	}
	return all
}

// Warnings returns each fault once.
func (r *Routes) Warnings() []Warning {
	var warnings []Warning
	before := map[string][]*handler{} // the blocks that lead to each upstream
	for _, p := range r.blocks {
		upstreams, detours := p.upstreamsAmong(r.blocks)
		warnings = append(append(warnings, p.hidden...), detours...)
		for _, address := range upstreams {
			before[address] = unique(append(before[address], p.block))
		}
	}
	for _, address := range slices.Sorted(maps.Keys(before)) {
		warnings = append(warnings, sharedSubjects(before[address])...)
	}
	for _, s := range r.servers {
		start := trail{}.then("server " + strings.Join(s.Listen, " "))
		warnings = append(warnings, s.bypasses(s.Routes, start, bypassed, before)...)
		warnings = append(warnings, s.bypasses(s.Errors.Routes, start.then("handle_errors"), bypassedOnError, before)...)
	}
	return unique(warnings)
}

// bypasses follows every request that has passed no block.
func (s *server) bypasses(list []route, start trail, message string, upstreams map[string][]*handler) []Warning {
	var warnings []Warning
	w := walk{
		server:  s,
		enters:  func(route, request) bool { return true },
		atBlock: func(_ *handler, in request) (request, bool) { return in, false },
		atProxy: func(proxy *handler, in request, at trail) {
			message, directive := message, "reverse_proxy "
			if proxy.isSideRequest() {
				message, directive = beforeTheBlock, "forward_auth "
			}
			for _, address := range proxy.addresses() {
				if upstreams[address] != nil && !in.stripped {
					warnings = append(warnings, Warning{message, strings.Join(at.then(directive+address).steps, " > ")})
				}
			}
		},
	}
	w.routes(list, request{path: anyPath}, start)
	return warnings
}

func unique[T comparable](all []T) []T {
	seen := map[T]bool{}
	return slices.DeleteFunc(all, func(item T) bool {
		repeated := seen[item]
		seen[item] = true
		return repeated
	})
}
