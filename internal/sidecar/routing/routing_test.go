package routing_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/rewrite"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/routing"
)

// The functions below write the JSON of Caddy's http app. Nothing is served or dialled.

const (
	strip    = `{"handler": "saml_bearer_strip"}`
	respond  = `{"handler": "static_response"}`
	upstream = `{"handler": "reverse_proxy", "upstreams": [{"dial": "localhost:9000"}]}`
	bypassed = "without passing saml_bearer"
)

func list(items []string) string { return "[" + strings.Join(items, ",") + "]" }

// block is a saml_bearer handler for the token endpoint at path, with further members.
func block(path string, members ...string) string {
	members = append(members, `"handler": "saml_bearer"`, `"token_endpoints": ["https://as.example`+path+`"]`)
	return "{" + strings.Join(members, ",") + "}"
}

func proxy(dial string) string { return st.Edit(upstream, "localhost:9000", dial) }

func always(handlers ...string) string { return `{"handle": ` + list(handlers) + `}` }

func when(matchers string, handlers ...string) string {
	return `{"match": [{` + matchers + `}], "handle": ` + list(handlers) + `}`
}

func at(path string, handlers ...string) string { return when(`"path": ["`+path+`"]`, handlers...) }

func routes(all ...string) string { return `"routes": ` + list(all) }

func app(server string) []byte {
	return []byte(`{"servers": {"srv0": {"listen": [":443"], ` + server + `}}}`)
}

// expectWarning holds a server to one warning with these phrases, or to none if the message is empty.
func expectWarning(t *testing.T, server, message, where string) {
	t.Helper()
	var loading caddyhttp.App
	st.Must(0, json.Unmarshal(app(server), &loading)) // FromJSON would take a mistyped case for no routes
	warnings := routing.FromJSON(app(server)).Warnings()
	st.Equal(t, "warnings at a load", fmt.Sprint(routing.FromApp(&loading).Warnings()), fmt.Sprint(warnings))
	if message == "" {
		st.Equal(t, "warnings", fmt.Sprint(warnings), "[]")
		return
	}
	if len(warnings) != 1 {
		t.Fatalf("got %v, want one warning", warnings)
	}
	st.Contains(t, warnings[0].Message, message)
	st.Contains(t, warnings[0].Where, where)
}

func TestWaysAroundTheBlock(t *testing.T) {
	guarded := at("/token", block("/token"), upstream)
	whole := always(block("/token"), upstream)
	forwardAuth := st.Edit(upstream, "{", `{"rewrite": {"method": "GET"}, "handle_response": [{}], `)
	invoke := `{"handler": "invoke", "name": "inner"}`
	for _, c := range []struct{ name, server, message, where string }{
		{"the block at the top", routes(whole), "", ""},
		{"no block at all", routes(always(upstream)), "", ""},
		{"a route beside the block", routes(guarded, at("/api/*", upstream)),
			bypassed, "server :443 > path /api/* > reverse_proxy 127.0.0.1:9000"},
		{"a route before the block", routes(when(`"method": ["GET"]`, upstream), whole), bypassed, "method GET"},
		{"that route strips first", routes(guarded, at("/api/*", strip, upstream)), "", ""},
		{"that route answers first", routes(guarded, at("/api/*", respond, upstream)), "", ""},
		{"that route only sends early hints",
			routes(guarded, at("/api/*", `{"handler": "static_response", "status_code": 103}`, upstream)),
			bypassed, "/api/*"},
		{"that route leads to another backend", routes(guarded, always(proxy("localhost:9001"))), "", ""},
		{"another spelling of the upstream", routes(guarded, always(proxy("tcp/[::1]:9000"))),
			bypassed, "127.0.0.1:9000"},
		{"another site with the same upstream",
			routes(when(`"host": ["as.example"]`, block("/token"), upstream), when(`"host": ["b.example"]`, upstream)),
			bypassed, "host b.example"},
		{"a named route", routes(guarded, always(invoke)) + `, "named_routes": {"inner": ` + always(upstream) + `}`,
			bypassed, "invoke inner"},
		{"a named route that invokes itself",
			routes(guarded, always(invoke)) + `, "named_routes": {"inner": ` + always(invoke) + `}`, "", ""},
		{"handle_errors", routes(whole) + `, "errors": {` + routes(always(upstream)) + `}`,
			"a route of handle_errors", "handle_errors"},
		{"handle_errors strips first", routes(whole) + `, "errors": {` + routes(always(strip, upstream)) + `}`, "", ""},
		{"forward_auth before the block", routes(always(forwardAuth), whole),
			"a forward_auth route", "forward_auth 127.0.0.1:9000"},
		{"a copy of the block before another backend",
			routes(at("/app/*", block("/token"), proxy("localhost:9001")), whole),
			"a copy of a saml_bearer block", "127.0.0.1:9001"},
	} {
		t.Run(c.name, func(t *testing.T) { expectWarning(t, c.server, c.message, c.where) })
	}
}

func TestABlockThatAnotherHides(t *testing.T) {
	const ownBase = `"base_path": "/second"`
	signing := func(key string) string {
		return `"forward": {"mode": "jwt_bearer", "jwks_path": "/jwks", "keys": ["` + key + `"]}`
	}
	for _, c := range []struct{ name, first, second, message string }{
		{"each has its own paths", block("/a"), block("/b", ownBase), ""},
		{"the same token endpoint", block("/b"), block("/b", ownBase), "takes every request for /b"},
		{"the same but for case", block("/B"), block("/b", ownBase), "takes every request for /b"},
		{"the same base path", block("/a"), block("/b"), "give each its own `base_path`"},
		{"other keys at the same path", block("/a", signing("a.pem")), block("/b", ownBase, signing("b.pem")),
			"give each its own `jwks_path`"},
		{"the same keys at the same path", block("/a", signing("a.pem")), block("/b", ownBase, signing("a.pem")), ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			expectWarning(t, routes(always(c.first, c.second, upstream)), c.message, "https://as.example/b")
		})
	}
}

func TestSubjectsOfTwoBlocksAtOneUpstream(t *testing.T) {
	const overlap = `issuer "urn:a" can spell the subjects of issuer "urn:b"`
	site := func(name, policy, dial string) string {
		issuer := `"issuers": [{"entity_id": "urn:` + name + `", ` + policy + `}]`
		return when(`"host": ["`+name+`.example"]`, block("/"+name, issuer), proxy(dial))
	}
	for _, c := range []struct{ name, policy, dial, message string }{
		{"a prefix of its own", `"subject_prefix": "a:"`, "localhost:9000", ""},
		{"no prefix", `"subject_prefix": ""`, "localhost:9000", overlap},
		{"the start of the other's prefix", `"subject_prefix": "b"`, "localhost:9000", overlap},
		{"a pattern that reaches into the other's", `"subjects": ["*@a.example"]`, "localhost:9000", overlap},
		{"a pattern that stays out", `"subjects": ["a-*"]`, "localhost:9000", ""},
		{"an overlap that is meant", `"subjects": ["*"]`, "localhost:9000", ""},
		{"another upstream", `"subject_prefix": ""`, "localhost:9001", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			server := routes(site("a", c.policy, c.dial), site("b", `"subject_prefix": "b:"`, "localhost:9000"))
			expectWarning(t, server, c.message, "https://as.example/a")
		})
	}
}

// loadedBlock stands in for the saml_bearer module, once Caddy has loaded it.
type loadedBlock struct {
	TokenEndpoints []string `json:"token_endpoints"`
}

func (*loadedBlock) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.handlers.saml_bearer"}
}

func (*loadedBlock) ServeHTTP(w http.ResponseWriter, r *http.Request, next caddyhttp.Handler) error {
	return next.ServeHTTP(w, r)
}

// loaded is a route whose JSON Caddy has dropped. An empty path matches every request.
func loaded(path string, handlers ...caddyhttp.MiddlewareHandler) caddyhttp.Route {
	route := caddyhttp.Route{Handlers: handlers}
	if path != "" {
		route.MatcherSets = caddyhttp.MatcherSets{{&caddyhttp.MatchPath{path}}}
	}
	return route
}

func TestRoutesThatAreLoadedAlready(t *testing.T) {
	gate := &loadedBlock{TokenEndpoints: []string{"https://as.example/token"}}
	static := &reverseproxy.Handler{Upstreams: reverseproxy.UpstreamPool{{Dial: "backend:80"}}}
	dynamic := &reverseproxy.Handler{DynamicUpstreams: &reverseproxy.AUpstreams{Name: "backend"}}
	for name, beside := range map[string]caddyhttp.MiddlewareHandler{
		"a proxy":            static,
		"in a subroute":      &caddyhttp.Subroute{Routes: caddyhttp.RouteList{loaded("", static)}},
		"a dynamic upstream": dynamic,
	} {
		t.Run(name, func(t *testing.T) {
			server := &caddyhttp.Server{Routes: caddyhttp.RouteList{loaded("/token", gate, static), loaded("/api/*", beside)}}
			warnings := routing.FromApp(&caddyhttp.App{Servers: map[string]*caddyhttp.Server{"srv0": server}}).Warnings()
			st.Equal(t, "warnings", len(warnings), 1)
			st.Contains(t, fmt.Sprint(warnings), bypassed, "path /api/* > reverse_proxy backend:80")
		})
	}
}

// request is one that a server with these routes is handling.
func request(t *testing.T, path string, list ...caddyhttp.Route) *http.Request {
	ctx := context.WithValue(t.Context(), caddyhttp.ServerCtxKey, &caddyhttp.Server{Routes: list})
	ctx = context.WithValue(ctx, caddy.ReplacerCtxKey, caddy.NewReplacer())
	return httptest.NewRequestWithContext(ctx, http.MethodGet, path, nil)
}

func TestTheRewritesThatAHopMeets(t *testing.T) {
	gate := &loadedBlock{}
	unprefix := &rewrite.Rewrite{StripPathPrefix: "/auth"}
	inGroup := func(route caddyhttp.Route) caddyhttp.Route {
		route.Group = "rewrites"
		return route
	}
	type list = caddyhttp.RouteList
	for _, c := range []struct {
		name   string
		routes list
		want   string
	}{
		{"before the block", list{loaded("", unprefix), loaded("", gate)}, "/login"},
		{"in the block's subroute", list{loaded("/auth/*", &caddyhttp.Subroute{Routes: list{loaded("", unprefix, gate)}})},
			"/login"},
		{"after the block", list{loaded("", gate), loaded("", unprefix)}, "/auth/login"},
		{"for another path", list{loaded("/other/*", unprefix), loaded("", gate)}, "/auth/login"},
		{"in a route that answers", list{loaded("", unprefix, &caddyhttp.StaticResponse{}), loaded("", gate)},
			"/auth/login"},
		{"only the first of a group",
			list{inGroup(loaded("", unprefix)), inGroup(loaded("", &rewrite.Rewrite{URI: "/second"})), loaded("", gate)},
			"/login"},
		{"in a server without the block", list{loaded("", unprefix)}, "/auth/login"},
	} {
		t.Run(c.name, func(t *testing.T) {
			hop := request(t, "/auth/login", c.routes...)
			st.Must(0, routing.RewriteHop(gate, hop, request(t, "/auth/token", c.routes...)))
			st.Equal(t, "path", hop.URL.Path, c.want)
		})
	}
}

func TestOnlyTheBalancersCookieIsSticky(t *testing.T) {
	response := http.Header{"Set-Cookie": {"session=private; Path=/", "lb=node2; Path=/", "lbx=other"}}
	for _, c := range []struct {
		name      string
		balancing *reverseproxy.LoadBalancing
		want      string
	}{
		{"by cookie", &reverseproxy.LoadBalancing{SelectionPolicy: &reverseproxy.CookieHashSelection{Name: "lb"}},
			"[lb=node2]"},
		{"by another policy", &reverseproxy.LoadBalancing{SelectionPolicy: &reverseproxy.FirstSelection{}}, "[]"},
		{"no balancing", nil, "[]"},
	} {
		t.Run(c.name, func(t *testing.T) {
			hop := request(t, "/login", loaded("", &reverseproxy.Handler{LoadBalancing: c.balancing}))
			st.Equal(t, "cookies", fmt.Sprint(routing.StickyCookies(hop, response)), c.want)
		})
	}
}
