package routing

import (
	"encoding/json"
	"reflect"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/intercept"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"
)

// FromApp reads an http app that is being loaded. Caddy tells no handler when
// that is complete, and drops the JSON of each module once it has loaded it. So
// every route is read from its JSON if that is still there, and else from its modules.
func FromApp(app *caddyhttp.App) *Routes {
	servers := map[string]server{}
	for name, loaded := range app.Servers {
		s := server{Listen: loaded.Listen, Routes: routesOf(loaded.Routes), NamedRoutes: map[string]route{}}
		if loaded.Errors != nil {
			s.Errors.Routes = routesOf(loaded.Errors.Routes)
		}
		for name, named := range loaded.NamedRoutes {
			if named != nil {
				s.NamedRoutes[name] = routeOf(*named)
			}
		}
		servers[name] = s
	}
	return newRoutes(servers)
}

func routesOf(list caddyhttp.RouteList) []route {
	var routes []route
	for _, loaded := range list {
		routes = append(routes, routeOf(loaded))
	}
	return routes
}

func routeOf(loaded caddyhttp.Route) route {
	var r route
	decode(encode(loaded), &r)
	if r.Match == nil {
		r.Match = matchersOf(loaded.MatcherSets)
	}
	if r.Handle == nil {
		for _, module := range loaded.Handlers {
			r.Handle = append(r.Handle, handlerOf(module))
		}
	}
	return r
}

func matchersOf(loaded []caddyhttp.MatcherSet) []matcherSet {
	var sets []matcherSet
	for _, modules := range loaded {
		set := matcherSet{}
		for _, module := range modules {
			if not, ok := module.(*caddyhttp.MatchNot); ok {
				set["not"] = encode(matchersOf(not.MatcherSets))
			} else {
				set[nameOf(module)] = encode(module)
			}
		}
		sets = append(sets, set)
	}
	return sets
}

func handlerOf(module caddyhttp.MiddlewareHandler) *handler {
	h := &handler{Kind: nameOf(module)}
	switch h.Kind {
	case "saml_bearer", "invoke", "rewrite", "file_server", "static_response", "reverse_proxy":
		decode(encode(module), h)
	}
	switch loaded := module.(type) {
	case *caddyhttp.Subroute:
		if h.Routes = routesOf(loaded.Routes); loaded.Errors != nil {
			h.Errors.Routes = routesOf(loaded.Errors.Routes)
		}
	case *reverseproxy.Handler:
		h.Dynamic = dynamicOf(reflect.ValueOf(loaded.DynamicUpstreams))
		h.HandleResponse = responseRoutesOf(loaded.HandleResponse)
	case *intercept.Intercept:
		h.HandleResponse = responseRoutesOf(loaded.HandleResponse)
	}
	return h
}

// dynamicOf uses reflection because `dynamic multi` keeps its sources to itself.
func dynamicOf(source reflect.Value) (d dynamicUpstreams) {
	for source.Kind() == reflect.Interface || source.Kind() == reflect.Pointer {
		source = source.Elem()
	}
	if source.Kind() != reflect.Struct {
		return d
	}
	text := func(name string) string {
		if field := source.FieldByName(name); field.Kind() == reflect.String {
			return field.String()
		}
		return ""
	}
	d = dynamicUpstreams{Source: nameOf(reflect.New(source.Type()).Interface()), Name: text("Name"), Service: text("Service"), Port: text("Port")}
	if inner := source.FieldByName("sources"); inner.Kind() == reflect.Slice {
		for i := range inner.Len() {
			d.Sources = append(d.Sources, dynamicOf(inner.Index(i)))
		}
	}
	return d
}

func responseRoutesOf(loaded []caddyhttp.ResponseHandler) []routeList {
	var lists []routeList
	for _, response := range loaded {
		lists = append(lists, routeList{routesOf(response.Routes)})
	}
	return lists
}

func nameOf(module any) string {
	if module, ok := module.(caddy.Module); ok {
		return module.CaddyModule().ID.Name()
	}
	return ""
}

// encode returns nothing for a module that cannot be written as JSON.
func encode(module any) []byte {
	data, _ := json.Marshal(module)
	return data
}
