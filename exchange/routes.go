package exchange

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/directory"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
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
func newRoutes(c Config, directory *directory.Directory, jwks []byte) (routes, error) {
	all := routes{endpoints: map[string]*endpoint{}, documents: map[string]http.HandlerFunc{}}
	validator := c.Validator
	validator.Recipients = c.TokenEndpoints
	validator.Audiences = slices.Concat(c.TokenEndpoints, validator.Audiences)
	validator.TryCBC, validator.TryResponse, validator.TrySignedResponse = directory.AnyCBC, directory.AnyResponse, directory.AnySignedResponse

	var tokenURLs []*url.URL
	for i, address := range slices.Concat(c.TokenEndpoints, c.Paths, c.ClientEndpoints) {
		clientOnly := i >= len(c.TokenEndpoints)+len(c.Paths)
		parsed, err := url.Parse(address)
		if err != nil {
			return all, err
		}
		parsed.Path = cmp.Or(parsed.Path, "/")
		e := all.endpoints[foldPath(parsed.Path)]
		if e == nil {
			e = &endpoint{rules: form.Rules{Strict: c.Strict, ClientOnly: clientOnly, TokenExchange: c.TokenExchange}, validator: validator}
			all.endpoints[foldPath(parsed.Path)], all.token = e, cmp.Or(all.token, e)
		}
		if e.rules.ClientOnly != clientOnly {
			return all, fmt.Errorf("%s has the path of a token endpoint, which takes client assertions already; remove it from `client_endpoint`", address)
		}
		switch e.paths = append(e.paths, parsed); {
		case clientOnly:
			e.public = append(e.public, parsed)
			// Only here: an assertion made out to revocation must not buy a token.
			e.validator.Recipients = append(slices.Clip(e.validator.Recipients), address)
			e.validator.Audiences = append(slices.Clip(e.validator.Audiences), address)
		case i < len(c.TokenEndpoints):
			e.public, tokenURLs = append(e.public, parsed), append(tokenURLs, parsed)
		default: // a further path, which any of them may be rewritten to
			e.public = append(e.public, tokenURLs...)
		}
	}
	if c.Ready != nil {
		all.documents[urls.Published(c.BasePath, "ready")] = readiness(c.Ready).serve
	}
	if jwks != nil {
		all.documents[cmp.Or(c.Forward.JWKSPath, urls.Published(c.BasePath, "jwks.json"))] = document{"application/json", jwks}.serve
	}
	if c.Metadata != nil {
		all.documents[urls.Published(c.BasePath, "metadata.xml")] = document{"application/samlmetadata+xml", c.Metadata}.serve
	}
	return all, nil
}

// endpointAt returns the endpoint that some server would find at path, or nil.
func (r routes) endpointAt(path string) *endpoint { return r.endpoints[foldPath(path)] }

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
	if e := r.endpointAt(current.Path); e != nil {
		if e.isDetour(current.Path) || e.isDetour(original.Path) {
			return target{endpoint: e}
		}
		return target{e, e.paths[max(e.indexOf(current.Path), 0)]}
	}
	if original.Path == current.Path {
		return target{}
	}
	e := r.endpointAt(original.Path)
	if e != nil && slices.ContainsFunc(e.paths, func(p *url.URL) bool { return p.EscapedPath() == original.EscapedPath() }) {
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
	return (strings.Contains(path, "..") || strings.ContainsAny(path, `;\`)) && e.indexOf(path) < 0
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
	port := func(u *url.URL) string {
		if port := u.Port(); port != "80" && port != "443" {
			return port
		}
		return ""
	}
	e := r.endpointAt(address.Path)
	return e != nil && !e.rules.ClientOnly &&
		slices.ContainsFunc(e.public, func(public *url.URL) bool {
			return hostName(public) == hostName(address) && port(public) == port(address)
		})
}

// foldPath gives one form to the spellings that some server takes for the same
// path: /TOKEN, /token/, //token, /token;x=1.
func foldPath(p string) string {
	if strings.ContainsAny(p, `;\`) {
		segments := strings.Split(strings.ReplaceAll(p, `\`, "/"), "/")
		for i, segment := range segments {
			segments[i], _, _ = strings.Cut(segment, ";")
		}
		p = strings.Join(segments, "/")
	}
	return path.Clean(strings.ToLower(cmp.Or(p, "/")))
}
