package routing

import (
	"net/http"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"
	caddyrewrite "github.com/caddyserver/caddy/v2/modules/caddyhttp/rewrite"
)

// RewriteHop applies the rewrites that a browser's request would meet on its way
// to block. A hop starts at the block, so no handler before it runs.
func RewriteHop(block caddyhttp.MiddlewareHandler, hop, caller *http.Request) error {
	server, routes := runningRoutes(hop)
	// The routes that lead to the block may ask for the caller's host or method.
	entrant := caller.WithContext(hop.Context())
	entrant.URL = hop.URL
	w := rewriter{server: server, block: block, hop: hop, entrant: entrant, groups: map[string]bool{}}
	if !w.leadsToBlock(routes...) {
		return nil
	}
	_, err := w.routes(routes, 0)
	return err
}

// rewriter follows one hop through a running server's routes, up to the block.
type rewriter struct {
	server       *caddyhttp.Server
	block        caddyhttp.MiddlewareHandler
	hop, entrant *http.Request
	groups       map[string]bool // of which a route has matched
}

func (w rewriter) leadsToBlock(routes ...caddyhttp.Route) bool {
	return slices.Contains(handlersIn(w.server, routes, 0), w.block)
}

// routes reports whether the hop has come to the block, or past the last way to it.
func (w rewriter) routes(list caddyhttp.RouteList, depth int) (done bool, err error) {
	for i, r := range list {
		leads := w.leadsToBlock(r)
		switch {
		case r.Group != "" && w.groups[r.Group]:
		case leads:
			if !w.leadsToBlock(list[:i]...) && !w.leadsToBlock(list[i+1:]...) {
				// The caller came this way, though a handler may since have changed its Host.
				r.MatcherSets = pathMatchers(r.MatcherSets)
			}
			done, err = w.route(r, w.entrant, depth)
		// A route that answers would keep a browser from the block, but the hop is there already.
		case !r.Terminal && !slices.ContainsFunc(handlersIn(w.server, caddyhttp.RouteList{r}, 0), answers):
			done, err = w.route(r, w.hop, depth)
		}
		if done || err != nil || leads && !w.leadsToBlock(list[i+1:]...) {
			return true, err
		}
	}
	return false, nil
}

func (w rewriter) route(r caddyhttp.Route, asked *http.Request, depth int) (done bool, err error) {
	if matched, err := r.MatcherSets.AnyMatchWithError(asked); !matched || err != nil || depth > maxDepth {
		return false, err
	}
	w.groups[r.Group] = true
	for _, h := range r.Handlers {
		if rewrite, ok := h.(*caddyrewrite.Rewrite); ok {
			rewrite.Rewrite(w.hop, w.hop.Context().Value(caddy.ReplacerCtxKey).(*caddy.Replacer))
		}
		if done, err = w.routes(routesIn(w.server, h, depth)); done || err != nil || h == w.block {
			return true, err
		}
	}
	return false, nil
}

func pathMatchers(sets caddyhttp.MatcherSets) caddyhttp.MatcherSets {
	var kept caddyhttp.MatcherSets
	for _, set := range sets {
		kept = append(kept, slices.DeleteFunc(slices.Clone(set), func(matcher any) bool { return !strings.HasPrefix(nameOf(matcher), "path") }))
	}
	return kept
}

func answers(h caddyhttp.MiddlewareHandler) bool {
	return slices.Contains([]string{"reverse_proxy", "file_server", "static_response"}, nameOf(h))
}

// StickyCookies returns, as name=value, those that `lb_policy cookie` has set in
// the response to a hop.
func StickyCookies(hop *http.Request, response http.Header) []string {
	var sticky []string
	server, routes := runningRoutes(hop)
	for _, h := range handlersIn(server, routes, 0) {
		proxy, _ := h.(*reverseproxy.Handler)
		if proxy == nil || proxy.LoadBalancing == nil {
			continue
		}
		policy, _ := proxy.LoadBalancing.SelectionPolicy.(*reverseproxy.CookieHashSelection)
		for _, line := range response.Values("Set-Cookie") {
			if pair, _, _ := strings.Cut(line, ";"); policy != nil && strings.HasPrefix(pair, policy.Name+"=") {
				sticky = append(sticky, pair)
			}
		}
	}
	return unique(sticky)
}

func runningRoutes(r *http.Request) (*caddyhttp.Server, caddyhttp.RouteList) {
	server, _ := r.Context().Value(caddyhttp.ServerCtxKey).(*caddyhttp.Server)
	if server == nil {
		return nil, nil
	}
	if r.Context().Value(caddyhttp.ErrorCtxKey) != nil && server.Errors != nil {
		return server, server.Errors.Routes
	}
	return server, server.Routes
}

// handlersIn returns every handler that some routes may lead to.
func handlersIn(server *caddyhttp.Server, routes caddyhttp.RouteList, depth int) []caddyhttp.MiddlewareHandler {
	var all []caddyhttp.MiddlewareHandler
	for _, r := range routes {
		for _, h := range r.Handlers {
			if inner, depth := routesIn(server, h, depth); depth <= maxDepth {
				all = append(append(all, h), handlersIn(server, inner, depth)...)
			}
		}
	}
	return all
}

// routesIn returns the routes that a handler runs, and their depth of invoke.
func routesIn(server *caddyhttp.Server, h caddyhttp.MiddlewareHandler, depth int) (caddyhttp.RouteList, int) {
	switch h := h.(type) {
	case *caddyhttp.Subroute:
		return h.Routes, depth
	case *caddyhttp.Invoke:
		if named := server.NamedRoutes[h.Name]; named != nil {
			return caddyhttp.RouteList{*named}, depth + 1
		}
	}
	return nil, depth
}
