package exchange

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/directory"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/fold"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

type routes struct {
	endpoints map[string]*endpoint        // by folded path
	documents map[string]http.HandlerFunc // by exact path
	token     *endpoint                   // the first
}

type endpoint struct {
	paths     []*url.URL // as configured
	public    []*url.URL // the URLs that lead here
	rules     form.Rules
	validator validate.Validator
}

// newRoutes also publishes jwks, unless it is nil.
func newRoutes(c Config, parties *directory.Directory, jwks []byte) (routes, error) {
	validator := c.Validator
	validator.Recipients = c.TokenEndpoints
	validator.Audiences = slices.Concat(c.TokenEndpoints, validator.Audiences)
	validator.TryCBC = parties.AnyCBC
	validator.TryResponse = parties.AnyResponse
	validator.TrySignedResponse = parties.AnySignedResponse
	model := endpoint{rules: form.Rules{Strict: c.Strict, TokenExchange: c.TokenExchange}, validator: validator}

	all := routes{endpoints: map[string]*endpoint{}, documents: documentsOf(c, jwks)}
	var tokenURLs []*url.URL
	for _, address := range c.TokenEndpoints {
		e, parsed, err := all.add(address, model)
		if err != nil {
			return routes{}, err
		}
		e.public = append(e.public, parsed)
		tokenURLs = append(tokenURLs, parsed)
		all.token = cmp.Or(all.token, e)
	}
	for _, path := range c.Paths {
		e, _, err := all.add(path, model)
		if err != nil {
			return routes{}, err
		}
		e.public = append(e.public, tokenURLs...) // Any of them may be rewritten to this path.
	}
	model.rules.ClientOnly = true
	for _, address := range c.ClientEndpoints {
		e, parsed, err := all.add(address, model)
		if err != nil {
			return routes{}, err
		}
		e.public = append(e.public, parsed)
		// Only this endpoint gets the name: an assertion made out to revocation must not buy a token.
		e.validator.Recipients = append(slices.Clip(e.validator.Recipients), address)
		e.validator.Audiences = append(slices.Clip(e.validator.Audiences), address)
	}
	return all, nil
}

// add returns the endpoint at the path of an address. If there is none yet, it is a copy of model.
func (r routes) add(address string, model endpoint) (*endpoint, *url.URL, error) {
	parsed, err := url.Parse(address)
	if err != nil {
		return nil, nil, err
	}
	parsed.Path = cmp.Or(parsed.Path, "/")
	e := r.endpointAt(parsed.Path)
	if e == nil {
		e = &model
		r.endpoints[fold.Path(parsed.Path)] = e
	}
	if e.rules.ClientOnly != model.rules.ClientOnly {
		return nil, nil, fmt.Errorf("%s has the path of a token endpoint, which takes client assertions already; "+
			"remove it from `client_endpoint`", address)
	}
	e.paths = append(e.paths, parsed)
	return e, parsed, nil
}

// endpointAt returns the endpoint that some server would find at path, or nil.
func (r routes) endpointAt(path string) *endpoint { return r.endpoints[fold.Path(path)] }

// target is the endpoint that a request is for.
type target struct {
	*endpoint // nil if it is for none
	// upstreamPath is where a verified request goes. It is nil if there is no safe place.
	upstreamPath *url.URL
}

// targetOf looks at the path as it is now, and then at the one that the client
// asked for. A spelling that we folded may mean another route to a later handler
// or the upstream, so it never goes on, and neither does what a rewrite made of it.
func (r routes) targetOf(current, original *url.URL) target {
	e := r.endpointAt(current.Path)
	if e != nil {
		if e.isDetour(current.Path) || e.isDetour(original.Path) {
			return target{endpoint: e}
		}
		return target{e, e.paths[max(e.indexOf(current.Path), 0)]}
	}
	if original.Path == current.Path {
		return target{}
	}
	e = r.endpointAt(original.Path)
	isExact := func(p *url.URL) bool { return p.EscapedPath() == original.EscapedPath() }
	if e != nil && slices.ContainsFunc(e.paths, isExact) {
		return target{e, current}
	}
	return target{endpoint: e}
}

func (e *endpoint) indexOf(path string) int {
	return slices.IndexFunc(e.paths, func(p *url.URL) bool { return p.Path == path })
}

// isDetour reports whether Caddy may have routed a path as quite another, as it
// does /app/..;/token. Correcting it would not undo what earlier handlers chose by it.
func (e *endpoint) isDetour(path string) bool {
	isAmbiguous := strings.Contains(path, "..") || strings.ContainsAny(path, `;\`)
	isConfigured := e.indexOf(path) >= 0
	return isAmbiguous && !isConfigured
}

// hasHost reports whether a Host header names the endpoint. Like Caddy's site
// addresses, it ignores the port, which a load balancer may change.
func (e *endpoint) hasHost(host string) bool {
	name := hostName(&url.URL{Host: host})
	return slices.ContainsFunc(e.public, func(public *url.URL) bool { return hostName(public) == name })
}

// hostName keeps a dot at the end, with which Caddy takes it for another name.
func hostName(address *url.URL) string { return strings.ToLower(address.Hostname()) }

// takesGrantsAt reports whether a URL is one of our token endpoints. An upstream
// behind a proxy often gets the scheme wrong, so that is not compared.
func (r routes) takesGrantsAt(tokenEndpoint string) bool {
	address, err := url.Parse(tokenEndpoint)
	if err != nil {
		return false
	}
	e := r.endpointAt(address.Path)
	if e == nil || e.rules.ClientOnly {
		return false
	}
	return slices.ContainsFunc(e.public, func(public *url.URL) bool {
		return hostName(public) == hostName(address) && ownPort(public) == ownPort(address)
	})
}

// ownPort is empty for the default port of either scheme.
func ownPort(address *url.URL) string {
	port := address.Port()
	if port == "80" || port == "443" {
		return ""
	}
	return port
}
