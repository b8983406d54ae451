package samlbearer

import (
	"net/http"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/observe"
)

func init() {
	caddy.RegisterModule(strip{})
	httpcaddyfile.RegisterDirective("saml_bearer_strip", func(h httpcaddyfile.Helper) ([]httpcaddyfile.ConfigValue, error) {
		if h.Next(); h.NextArg() || h.NextBlock(0) {
			return nil, h.Errf("saml_bearer_strip takes no matcher, argument or option; remove %q", h.Val())
		}
		return h.NewRoute(nil, strip{}), nil
	})
	httpcaddyfile.RegisterDirectiveOrder("saml_bearer_strip", httpcaddyfile.Before, "forward_auth")
}

// strip removes what a caller could forge, as every saml_bearer block does, on a
// route that leads to the upstream and takes no assertions. Caddy's own
// directives cannot, since none of them reaches a request's trailers.
type strip struct{ shared *app }

// CaddyModule returns the Caddy module information.
func (strip) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{
		ID:  "http.handlers.saml_bearer_strip",
		New: func() caddy.Module { return new(strip) },
	}
}

func (s *strip) Provision(ctx caddy.Context) (err error) {
	s.shared, err = appOf(ctx)
	return err
}

func (s strip) ServeHTTP(w http.ResponseWriter, r *http.Request, next caddyhttp.Handler) error {
	observe.BlankPlaceholders(r)
	exchange.Strip(r, s.shared.reservedHeaders())
	return next.ServeHTTP(w, r)
}

var (
	_ caddy.Provisioner           = (*strip)(nil)
	_ caddyhttp.MiddlewareHandler = (*strip)(nil)
)
