package samlbearer

import (
	"context"
	"crypto/tls"
	"maps"
	"net/http"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

// hops readies the requests of a login for the handlers after ours.
type hops struct {
	https bool // the authorization endpoint is
}

// hopKey marks the context of a hop.
type hopKey struct{}

func isHop(r *http.Request) bool { return r.Context().Value(hopKey{}) != nil }

// prepare gives a hop the state of a new request. With the outer one's, each
// handle block would count as used, and {orig_uri} would be the caller's.
func (h hops) prepare(w http.ResponseWriter, hop, outer *http.Request) *http.Request {
	if h.https {
		// So that the proxy says X-Forwarded-Proto: https. The caller's own state has its certificate.
		hop.TLS = &tls.ConnectionState{HandshakeComplete: true}
	}
	ctx, replacer := outer.Context(), caddy.NewReplacer()
	server, _ := ctx.Value(caddyhttp.ServerCtxKey).(*caddyhttp.Server)
	hop = caddyhttp.PrepareRequest(hop.WithContext(context.WithValue(hop.Context(), hopKey{}, true)), replacer, w, server)

	// What `vars` and `map` have set may choose the upstream.
	hopVars, _ := hop.Context().Value(caddyhttp.VarsCtxKey).(map[string]any)
	outerVars, _ := ctx.Value(caddyhttp.VarsCtxKey).(map[string]any)
	maps.Copy(hopVars, outerVars)
	if outerReplacer, ok := ctx.Value(caddy.ReplacerCtxKey).(*caddy.Replacer); ok {
		replacer.Map(func(name string) (any, bool) {
			if strings.HasPrefix(name, "http.request.") {
				return nil, false
			}
			return outerReplacer.Get(name)
		})
	}
	return hop
}
