// Package routing examines Caddy's routes for ways to reach the upstream without
// passing saml_bearer, which no handler can close from where it stands.
package routing

import (
	"encoding/json"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
)

// The types below are the parts of Caddy's JSON that decide where a request
// goes. What they cannot hold is left out, and then counts as unknown.

type server struct {
	Listen      []string         `json:"listen"`
	Routes      []route          `json:"routes"`
	Errors      routeList        `json:"errors"`
	NamedRoutes map[string]route `json:"named_routes"`
}

type routeList struct {
	Routes []route `json:"routes"`
}

type route struct {
	Group    string       `json:"group"`
	Match    []matcherSet `json:"match"`
	Handle   []*handler   `json:"handle"`
	Terminal bool         `json:"terminal"`
}

// matcherSet has the JSON of each matcher, by name. All of them must match.
type matcherSet map[string]json.RawMessage

// handler has the fields of every kind that matters here.
type handler struct {
	Kind string `json:"handler"`

	// saml_bearer
	TokenEndpoints  []string          `json:"token_endpoints"`
	ClientEndpoints []string          `json:"client_endpoints"`
	Paths           []string          `json:"paths"`
	BasePath        string            `json:"base_path"`
	Forward         exchange.CodeFlow `json:"forward"`

	// subroute, invoke
	Routes []route   `json:"routes"`
	Errors routeList `json:"errors"`
	Name   string    `json:"name"`

	// reverse_proxy, intercept
	Upstreams []struct {
		Dial string `json:"dial"`
	} `json:"upstreams"`
	Dynamic        dynamicUpstreams `json:"dynamic_upstreams"`
	Rewrite        rewrite          `json:"rewrite"`
	HandleResponse []routeList      `json:"handle_response"`
	Headers        headerOps        `json:"headers"`

	rewrite
	headerOps
	PassThrough bool                 `json:"pass_thru"`   // file_server
	Status      caddyhttp.WeakString `json:"status_code"` // static_response
}

type dynamicUpstreams struct {
	Name    string `json:"name"`
	Service string `json:"service"`
}

type rewrite struct {
	Method      string `json:"method"`
	URI         string `json:"uri"`
	StripPrefix string `json:"strip_path_prefix"`
	StripSuffix string `json:"strip_path_suffix"`
	Substring   []any  `json:"uri_substring"`
	Regexp      []any  `json:"path_regexp"`
}

type headerOps struct {
	Request struct {
		Delete []string `json:"delete"`
	} `json:"request"`
}

// decode fills what it can. Another module may give a field's name another type.
func decode(data []byte, into any) { _ = json.Unmarshal(data, into) }

// addresses returns where a proxy leads, with one spelling for loopback.
func (h *handler) addresses() []string {
	var all []string
	for _, upstream := range h.Upstreams {
		address := strings.TrimPrefix(strings.ToLower(upstream.Dial), "tcp/")
		if host, port, err := net.SplitHostPort(address); err == nil {
			if ip, _ := netip.ParseAddr(host); host == "" || host == "localhost" || ip.IsUnspecified() || ip == netip.IPv6Loopback() {
				address = "127.0.0.1:" + port
			}
		}
		all = append(all, address)
	}
	if h.Dynamic.Name != "" {
		all = append(all, strings.TrimPrefix(h.Dynamic.Service+"."+h.Dynamic.Name, "."))
	}
	return all
}

// isSideRequest recognises forward_auth, whose request is not the client's.
func (h *handler) isSideRequest() bool { return h.Rewrite.Method == "GET" && h.HandleResponse != nil }

// blocks returns the saml_bearer handlers that the routes may lead to.
func (s *server) blocks(routes []route, depth int) []*handler {
	var found []*handler
	for _, r := range routes {
		for _, h := range r.Handle {
			switch {
			case h == nil || depth > maxDepth:
			case h.Kind == "saml_bearer":
				found = append(found, h)
			case h.Kind == "invoke":
				found = append(found, s.blocks([]route{s.NamedRoutes[h.Name]}, depth+1)...)
			default:
				found = append(found, s.blocks(slices.Concat(h.Routes, h.Errors.Routes), depth)...)
			}
		}
	}
	return found
}
