package routing

import (
	"cmp"
	"fmt"
	"maps"
	"net/url"
	"path"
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
	var warnings []Warning
	var upstreams []string
	names := slices.Sorted(maps.Keys(servers))
	for _, name := range names {
		s := servers[name]
		for _, list := range [][]route{s.Routes, s.Errors.Routes} {
			for _, block := range s.blocks(list, 0) {
				found, hidden := s.upstreamsOf(block, list)
				upstreams, warnings = append(upstreams, found...), append(warnings, hidden...)
			}
		}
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

// upstreamsOf returns where the requests for a block's endpoints go. A site's
// other backends are no upstream. It also warns of what an earlier block hides.
func (s *server) upstreamsOf(block *handler, list []route) ([]string, []Warning) {
	var behind, beside []string
	var warnings []Warning
	hidden := func(format, path string) {
		warnings = append(warnings, Warning{fmt.Sprintf(format, path), "saml_bearer for " + strings.Join(block.TokenEndpoints, " ")})
	}
	for _, path := range block.endpointPaths() {
		outcome := s.send(path, block, list)
		behind, beside = append(behind, outcome.behind...), append(beside, outcome.beside...)
		if outcome.taken && !outcome.arrived {
			hidden("an earlier saml_bearer block takes every request for %s, so this one gets none; give each its own path, or its own site", path)
		}
	}
	if outcome := s.send(block.metadataPath(), block, list); outcome.taken && !outcome.arrived {
		hidden("an earlier saml_bearer block answers at %s, so this one's metadata and keys cannot be fetched; give each its own `base_path`", block.metadataPath())
	}
	if behind == nil {
		return beside, warnings // the block stands where no request passes it
	}
	return behind, warnings
}

// outcome is what may become of a request that is meant for one block.
type outcome struct {
	arrived, taken bool     // at that block; by another
	behind, beside []string // the proxies' addresses that it reaches, through that block and not
}

func (s *server) send(path string, block *handler, list []route) (o outcome) {
	w := walk{
		server: s,
		enters: func(r route, in request) bool {
			otherSite := namesHost(r.Match) && !slices.Contains(s.blocks([]route{r}, 0), block)
			return in.passed || !otherSite
		},
		atBlock: func(h *handler, in request) (request, bool) {
			switch {
			case h == block:
				o.arrived, in.passed = true, true
			case !in.passed && (h.takes(in.path) || h.takes(path)):
				o.taken = true
				return in, false
			}
			return in, true
		},
		atProxy: func(proxy *handler, in request, _ trail) {
			switch {
			case proxy.isSideRequest():
			case in.passed:
				o.behind = append(o.behind, proxy.addresses()...)
			default:
				o.beside = append(o.beside, proxy.addresses()...)
			}
		},
	}
	w.routes(list, request{path: path}, trail{})
	return o
}

func (h *handler) endpointPaths() []string {
	var paths []string
	for _, address := range slices.Concat(h.TokenEndpoints, h.Paths, h.ClientEndpoints) {
		if parsed, err := url.Parse(address); err == nil {
			paths = append(paths, cmp.Or(parsed.Path, "/"))
		}
	}
	return paths
}

func (h *handler) metadataPath() string {
	return path.Join(cmp.Or(h.BasePath, "/.well-known/saml-bearer"), "metadata.xml")
}

// takes reports whether a block answers at a path.
func (h *handler) takes(requested string) bool {
	return requested == h.metadataPath() ||
		slices.ContainsFunc(h.endpointPaths(), func(own string) bool { return strings.EqualFold(path.Clean(own), path.Clean(requested)) })
}
