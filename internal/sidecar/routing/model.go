// Package routing reads Caddy's routes. At a load it finds the ways to reach the
// upstream without passing saml_bearer, which no handler can close from where it
// stands. For a login, it does what the routes would do for a browser.
package routing

import (
	"cmp"
	"encoding/json"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/config"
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
	TokenEndpoints  []string            `json:"token_endpoints"`
	ClientEndpoints []string            `json:"client_endpoints"`
	Paths           []string            `json:"paths"`
	BasePath        string              `json:"base_path"`
	Forward         config.Forward      `json:"forward"`
	Issuers         []config.Issuer     `json:"issuers"`
	Federations     []config.Federation `json:"federations"`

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

	rewrite
	PassThrough bool                 `json:"pass_thru"`   // file_server
	Status      caddyhttp.WeakString `json:"status_code"` // static_response
}

type dynamicUpstreams struct {
	Source  string             `json:"source"`
	Name    string             `json:"name"`
	Port    string             `json:"port"`
	Service string             `json:"service"`
	Sources []dynamicUpstreams `json:"sources"`
}

type rewrite struct {
	Method      string `json:"method"`
	URI         string `json:"uri"`
	StripPrefix string `json:"strip_path_prefix"`
	StripSuffix string `json:"strip_path_suffix"`
	Substring   []any  `json:"uri_substring"`
	Regexp      []any  `json:"path_regexp"`
}

// decode fills what it can. Another module may give a field's name another type.
func decode(data []byte, into any) { _ = json.Unmarshal(data, into) }

// addresses returns where a proxy leads.
func (h *handler) addresses() []string {
	all := h.Dynamic.addresses()
	for _, upstream := range h.Upstreams {
		all = append(all, oneSpelling(upstream.Dial))
	}
	return all
}

func (d dynamicUpstreams) addresses() []string {
	var all []string
	for _, source := range d.Sources {
		all = append(all, source.addresses()...)
	}
	switch {
	case all != nil, d.Source == "":
		return all
	case d.Source == "a":
		return []string{oneSpelling(net.JoinHostPort(d.Name, cmp.Or(d.Port, "80")))}
	case d.Name != "":
		return []string{strings.ToLower(strings.TrimPrefix(d.Service+"."+d.Name, "."))}
	}
	return []string{"dynamic " + d.Source} // a plugin's, whose every use may lead to one server
}

// oneSpelling also has one for loopback.
func oneSpelling(dial string) string {
	address := strings.TrimPrefix(strings.ToLower(dial), "tcp/")
	if host, port, err := net.SplitHostPort(address); err == nil {
		if ip, _ := netip.ParseAddr(host); host == "" || host == "localhost" || ip.IsUnspecified() || ip == netip.IPv6Loopback() {
			return "127.0.0.1:" + port
		}
	}
	return address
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
