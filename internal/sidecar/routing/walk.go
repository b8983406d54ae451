package routing

import (
	"slices"
	"strings"
)

const (
	// maxDepth ends a named route that invokes itself.
	maxDepth = 4
	// maxRequests bounds the ways that are followed side by side.
	maxRequests = 256
)

// request stands for all the requests that have come the same way.
type request struct {
	path string
	// groups are those of the current list that it has used, each in brackets.
	groups string
	// passed is whether it has been through the block in question, and taken
	// whether an earlier one has claimed it.
	passed, taken bool
	// stripped is whether it has been through saml_bearer_strip.
	stripped bool
}

// walk follows requests through a server's routes as Caddy would, and takes both
// ways at a matcher that it cannot judge.
type walk struct {
	server *server
	// enters says whether a request may take a route at all.
	enters func(route, request) bool
	// atBlock returns the request as it leaves a saml_bearer, or false if it is of no more interest.
	atBlock func(*handler, request) (request, bool)
	atProxy func(*handler, request, trail)
}

// trail is where a handler stands, for the operator.
type trail struct {
	steps []string
	depth int // of invoke
}

func (t trail) then(step string) trail {
	if step != "" {
		t.steps = append(slices.Clip(t.steps), step)
	}
	return t
}

// routes returns the requests that come out at the end of a list.
func (w *walk) routes(list []route, first request, at trail) []request {
	outer := first.groups
	first.groups = ""
	current := []request{first}
	// ended has the matchers of routes that nothing came out of. A later route
	// with the same matcher gets nothing, unless one between can change a request.
	// Only a matcher that could not be judged needs remembering.
	var ended [][]matcherSet
	for _, r := range list {
		if slices.ContainsFunc(ended, func(wide []matcherSet) bool { return implies(r.Match, wide) }) {
			continue
		}
		var skipped, through []request
		allJudged, undecided := true, false
		for _, in := range current {
			if r.Group != "" && strings.Contains(in.groups, "["+r.Group+"]") || !w.enters(r, in) {
				skipped, allJudged = append(skipped, in), false
				continue
			}
			match := matchAny(r.Match, in.path)
			undecided = undecided || match == maybe
			if match != yes {
				skipped = append(skipped, in)
			}
			if match != no {
				through = addNew(through, w.route(r, in, at))
			}
		}
		if through != nil {
			ended = nil
		} else if allJudged && undecided && !r.Terminal && len(ended) < maxRequests {
			ended = append(ended, r.Match)
		}
		current = addNew(skipped, through)
	}
	for i := range current {
		current[i].groups = outer
	}
	return current
}

// route returns the requests that come out of a route that has matched.
func (w *walk) route(r route, in request, at trail) []request {
	step := describe(r.Match)
	if r.Group != "" {
		in.groups += "[" + r.Group + "]"
		step = strings.TrimSpace("handle " + step)
	}
	current := []request{in}
	for _, h := range r.Handle {
		var next []request
		for _, in := range current {
			next = addNew(next, w.handler(h, in, at.then(step)))
		}
		current = next
	}
	if r.Terminal {
		return nil
	}
	return current
}

func (w *walk) handler(h *handler, in request, at trail) []request {
	if h == nil {
		return nil
	}
	switch h.Kind {
	case "saml_bearer":
		if out, goesOn := w.atBlock(h, in); goesOn {
			return []request{out}
		}
		return nil
	case "subroute":
		out := w.routes(h.Routes, in, at)
		if h.Errors.Routes != nil {
			out = addNew(out, w.routes(h.Errors.Routes, in, at.then("errors")))
		}
		return out
	case "invoke":
		if at.depth++; at.depth > maxDepth {
			return nil
		}
		return w.routes([]route{w.server.NamedRoutes[h.Name]}, in, at.then("invoke "+h.Name))
	case "reverse_proxy":
		w.atProxy(h, in, at)
		return w.responseRoutes(h, in, at)
	case "intercept":
		return addNew([]request{in}, w.responseRoutes(h, in, at.then("intercept")))
	case "rewrite":
		in.path = h.apply(in.path)
	case "saml_bearer_strip":
		in.stripped = true
	case "static_response":
		if h.Status != "103" { // Early Hints go before the real response
			return nil
		}
	case "error", "metrics", "copy_response":
		return nil
	case "file_server":
		if !h.PassThrough {
			return nil
		}
	}
	return []request{in}
}

func (w *walk) responseRoutes(h *handler, in request, at trail) []request {
	var out []request
	for _, response := range h.HandleResponse {
		out = addNew(out, w.routes(response.Routes, in, at.then("handle_response")))
	}
	return out
}

func addNew(known, more []request) []request {
	for _, r := range more {
		if len(known) < maxRequests && !slices.Contains(known, r) {
			known = append(known, r)
		}
	}
	return known
}
