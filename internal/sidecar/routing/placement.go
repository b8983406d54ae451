package routing

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/fold"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
)

// placement is what a block's place in the routes means for it.
type placement struct {
	block *handler
	// served is whether a request for one of its endpoints gets to it.
	served bool
	// proxies are the addresses that such a request goes on to, or any request if
	// there is none. A site's other backends are no upstream.
	proxies []string
	// hidden warns of what an earlier block takes.
	hidden []Warning
}

func (s *server) place(block *handler, list []route) placement {
	p := placement{block: block}
	hide := func(format, path string) {
		p.hidden = append(p.hidden, Warning{fmt.Sprintf(format, path), block.where()})
	}
	var beside []string
	for _, path := range block.endpointPaths() {
		o := s.send(path, block, list)
		p.served, p.proxies, beside = p.served || o.arrived, append(p.proxies, o.behind...), append(beside, o.beside...)
		if o.taken && !o.arrived {
			hide("an earlier saml_bearer block takes every request for %s, so this one gets none; give each its own path, or its own site", path)
		}
	}
	if o := s.send(block.metadataPath(), block, list); o.taken && !o.arrived {
		hide("an earlier saml_bearer block answers at %s, so this one's metadata and keys cannot be fetched; give each its own `base_path`", block.metadataPath())
	} else if path := block.jwksPath(); path != "" {
		if o := s.send(path, block, list); !o.arrived && slices.ContainsFunc(o.takers, block.signsUnlike) {
			hide("another saml_bearer block answers at %s with other keys, so this one's cannot be fetched; give each its own `jwks_path`", path)
		}
	}
	if !p.served && p.hidden == nil {
		p.proxies = s.send(anyPath, block, list).behind
	}
	if block.Forward.AuthorizationEndpoint != "" {
		// A redirect can take the login to any backend behind the block.
		p.proxies = append(p.proxies, s.send(anyPath, block, list).behind...)
	}
	if p.proxies == nil {
		p.proxies = beside // the block stands where no request passes it
	}
	return p
}

// upstreamsAmong returns the block's upstreams. A copy of a block that stands
// before another backend has none, and is warned of: Caddy routes a path such as
// /app/..;/token to it, and it takes that for its endpoint.
func (p placement) upstreamsAmong(all []placement) ([]string, []Warning) {
	if p.served {
		return p.proxies, nil
	}
	var meant []string
	for _, other := range all {
		if other.served && slices.Equal(other.block.TokenEndpoints, p.block.TokenEndpoints) {
			meant = append(meant, other.proxies...)
		}
	}
	if meant == nil {
		return p.proxies, nil
	}
	for _, address := range p.proxies {
		if !slices.Contains(meant, address) {
			return nil, []Warning{{
				"a copy of a saml_bearer block stands in a route to another backend, where an oddly spelled path would take a verified request; " +
					"write the block once, at the top of the site",
				p.block.where() + " > reverse_proxy " + address,
			}}
		}
	}
	return nil, nil
}

// outcome is what may become of a request that is meant for one block.
type outcome struct {
	arrived bool
	taken   bool // by an earlier block on the way there
	// takers are the other blocks that answer it, on the way there or elsewhere.
	takers []*handler
	// behind and beside are the addresses that it reaches: through the block, and not.
	behind, beside []string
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
			case h == block && in.taken:
				o.taken = true
			case h == block:
				o.arrived, in.passed = true, true
			case !in.passed && (h.takes(in.path) || h.takes(path)):
				in.taken, o.takers = true, append(o.takers, h)
			}
			return in, true
		},
		atProxy: func(proxy *handler, in request, _ trail) {
			switch {
			case proxy.isSideRequest(), in.taken:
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

func (h *handler) where() string { return "saml_bearer for " + strings.Join(h.TokenEndpoints, " ") }

func (h *handler) endpointPaths() []string {
	var paths []string
	for _, address := range slices.Concat(h.TokenEndpoints, h.Paths, h.ClientEndpoints) {
		if parsed, err := url.Parse(address); err == nil {
			paths = append(paths, cmp.Or(parsed.Path, "/"))
		}
	}
	return paths
}

func (h *handler) metadataPath() string { return urls.Published(h.BasePath, "metadata.xml") }

// jwksPath is "" for a block that signs nothing.
func (h *handler) jwksPath() string {
	if cmp.Or(h.Forward.Mode, exchange.Headers) == exchange.Headers {
		return ""
	}
	return cmp.Or(h.Forward.JWKSPath, urls.Published(h.BasePath, "jwks.json"))
}

func (h *handler) signsUnlike(other *handler) bool {
	return !slices.Equal(h.Forward.Keys, other.Forward.Keys) || h.Forward.Algorithm != other.Forward.Algorithm
}

// takes reports whether a block answers at a path.
func (h *handler) takes(requested string) bool {
	if requested == h.metadataPath() {
		return true
	}
	if requested != anyPath && requested == h.jwksPath() {
		return true
	}
	return slices.ContainsFunc(h.endpointPaths(), func(own string) bool { return fold.Path(own) == fold.Path(requested) })
}
