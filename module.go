// Package samlbearer is a Caddy module that gives an OAuth 2.0 authorization
// server with no SAML support the whole of RFC 7521 and RFC 7522.
//
// This package only wires into Caddy. A request is served by package exchange,
// which calls validate and then replay.
package samlbearer

import (
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/caddyserver/caddy/v2"
	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"
	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/config"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/cli"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/observe"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/site"
)

// storeCloseDelay is how long the replay store stays open after a reload, which
// does not wait for the requests in flight.
const storeCloseDelay = time.Minute

func init() {
	caddy.RegisterModule(Handler{})
	caddycmd.RegisterCommand(cli.Command(time.Now))
}

// Handler verifies SAML 2.0 bearer grants and client assertions (RFC 7522). It
// answers a bad one with an OAuth error, and forwards a good one in a form that
// the authorization server behind it already understands.
//
// It must see every request to that server, on every path: it also removes the
// X-Saml-* and user headers that a client could otherwise forge.
type Handler struct {
	config.Options

	site     *site.Site
	exchange *exchange.Exchange
}

// CaddyModule returns the Caddy module information.
func (Handler) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{
		ID:  "http.handlers.saml_bearer",
		New: func() caddy.Module { return new(Handler) },
	}
}

// Provision reads the keys and secrets. It neither locks the replay file nor
// fetches anything, so `caddy validate` works beside a running server.
func (h *Handler) Provision(ctx caddy.Context) error {
	shared, err := appOf(ctx)
	if err != nil {
		return err
	}
	log := ctx.Logger()
	if h.site, err = site.ForServing(ctx, &h.Options, site.Env{Now: time.Now, Log: log, Storage: ctx.Storage(), Unsaved: shared.unsaved}); err != nil {
		// Caddy puts some 300 characters about modules and routes before the error.
		if fault, ok := errors.AsType[*site.Fault](err); ok {
			log.Error(fault.Cause.Error(), zap.String("where", fault.Where))
		}
		return err
	}
	auditor := &observe.Auditor{Log: log, Metrics: shared.metrics, Store: h.site.StoreKind(), HashSubject: h.HashSubject, HashKey: h.site.HashKey}
	settings := h.site.Config
	settings.Peer, settings.OriginalURL, settings.Inspect = peerOf, originalURL, inspect
	settings.Reserved = shared.reservedHeaders
	settings.PrepareHop = hops{https: strings.HasPrefix(strings.ToLower(settings.Forward.AuthorizationEndpoint), "https:")}.prepare
	settings.OnForward, settings.OnDone = auditor.Forwarding, auditor.Done
	if h.exchange, err = exchange.New(settings); err != nil {
		return err
	}
	shared.examineRoutes(ctx)
	shared.add(h.site)
	return nil
}

// ServeHTTP implements caddyhttp.MiddlewareHandler.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request, next caddyhttp.Handler) error {
	observe.BlankPlaceholders(r)
	later := onward{block: h, request: r, next: next}
	return h.exchange.Serve(w, r, later.send)
}

// Cleanup gives up the replay store, if Provision got as far as taking it.
func (h *Handler) Cleanup() error {
	switch taken := h.site; {
	case taken == nil:
	case caddy.Exiting(): // which has waited for the requests in flight
		return taken.Close()
	default:
		time.AfterFunc(storeCloseDelay, func() { _ = taken.Close() })
	}
	return nil
}

// peerOf believes a proxy's word only if Caddy trusts that proxy, and then also
// when the word is "http".
func peerOf(r *http.Request) exchange.Peer {
	peer := exchange.DirectPeer(r)
	if _, unix := r.Context().Value(http.LocalAddrContextKey).(*net.UnixAddr); unix {
		peer.Secure = true
	}
	if ip, ok := caddyhttp.GetVar(r.Context(), caddyhttp.ClientIPVarKey).(string); ok {
		peer.Address, _ = netip.ParseAddr(ip)
	}
	peer.Proxy, _ = caddyhttp.GetVar(r.Context(), caddyhttp.TrustedProxyVarKey).(bool)
	if schemes := strings.Join(r.Header.Values("X-Forwarded-Proto"), ","); peer.Proxy && schemes != "" {
		last := schemes[strings.LastIndexByte(schemes, ',')+1:]
		peer.Secure = strings.EqualFold(strings.TrimSpace(last), "https")
	}
	return peer
}

func originalURL(r *http.Request) *url.URL {
	if original, ok := r.Context().Value(caddyhttp.OriginalRequestCtxKey).(http.Request); ok {
		return original.URL
	}
	return r.URL
}

// inspect reads the error of a later handler, which is mostly reverse_proxy.
func inspect(err error) (status int, notSent bool) {
	_, notSent = errors.AsType[reverseproxy.DialError](err)
	if failure, ok := errors.AsType[caddyhttp.HandlerError](err); ok {
		// The proxy does not export this error.
		noUpstream := failure.Err != nil && failure.Err.Error() == "no upstreams available"
		return failure.StatusCode, notSent || noUpstream
	}
	return 0, notSent
}

var (
	_ caddy.Provisioner           = (*Handler)(nil)
	_ caddy.CleanerUpper          = (*Handler)(nil)
	_ caddyhttp.MiddlewareHandler = (*Handler)(nil)
)
