package exchange

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

const (
	metadataPath    = "/.well-known/saml-bearer/metadata.xml"
	defaultJWKSPath = "/.well-known/saml-bearer/jwks.json"
)

type routes struct {
	endpoints map[string]*endpoint // by folded path
	documents map[string]document  // by exact path
	token     *endpoint            // the first
}

type endpoint struct {
	paths     []*url.URL // as configured
	rules     form.Rules
	validator validate.Validator
}

// newRoutes also publishes jwks, unless it is nil.
func newRoutes(c Config, directory *directory, jwks []byte) (routes, error) {
	all := routes{endpoints: map[string]*endpoint{}, documents: map[string]document{}}
	validator := c.Validator
	validator.Recipients = c.TokenEndpoints
	validator.Audiences = slices.Concat(c.TokenEndpoints, validator.Audiences)
	validator.TryCBC, validator.TryResponse = directory.anyCBC, directory.anyResponse

	for i, address := range slices.Concat(c.TokenEndpoints, c.Paths, c.ClientEndpoints) {
		clientOnly := i >= len(c.TokenEndpoints)+len(c.Paths)
		parsed, err := url.Parse(address)
		if err != nil {
			return all, err
		}
		parsed.Path = cmp.Or(parsed.Path, "/")
		e := all.endpoints[foldPath(parsed.Path)]
		if e == nil {
			e = &endpoint{rules: form.Rules{Strict: c.Strict, ClientOnly: clientOnly}, validator: validator}
			all.endpoints[foldPath(parsed.Path)], all.token = e, cmp.Or(all.token, e)
		}
		if e.rules.ClientOnly != clientOnly {
			return all, fmt.Errorf("%s has the path of a token endpoint, which takes client assertions already; remove it from `client_endpoint`", address)
		}
		if e.paths = append(e.paths, parsed); clientOnly {
			// Only here: an assertion made out to revocation must not buy a token.
			e.validator.Recipients = append(slices.Clip(e.validator.Recipients), address)
			e.validator.Audiences = append(slices.Clip(e.validator.Audiences), address)
		}
	}
	if jwks != nil {
		all.documents[cmp.Or(c.Forward.JWKSPath, defaultJWKSPath)] = document{"application/json", jwks}
	}
	if c.Metadata != nil {
		all.documents[metadataPath] = document{"application/samlmetadata+xml", c.Metadata}
	}
	return all, nil
}

// endpointAt returns the endpoint that some server would find at path, or nil.
func (r routes) endpointAt(path string) *endpoint { return r.endpoints[foldPath(path)] }

// configuredPath returns the path to send upstream. A spelling that we folded
// may mean another route there, so it is always one that was configured.
func (e *endpoint) configuredPath(requested string) *url.URL {
	return e.paths[max(slices.IndexFunc(e.paths, func(p *url.URL) bool { return p.Path == requested }), 0)]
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

// document is something that we publish.
type document struct {
	contentType string
	body        []byte
}

func (d document) serve(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		w.WriteHeader(http.StatusMethodNotAllowed)
		return
	}
	w.Header().Set("Content-Type", d.contentType)
	w.Header().Set("Cache-Control", "max-age=300")
	_, _ = w.Write(d.body)
}
