// Package exchange is the OAuth side of RFC 7521 and RFC 7522. It stands before
// an authorization server that knows no SAML, the upstream, and takes each
// request one way: read, verify, authorize, claim, rewrite, forward, and check
// the response. The upstream issues every token.
package exchange

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
)

const defaultMaxBody = 1 << 20

// Exchange serves one authorization server. It is safe for concurrent use.
type Exchange struct {
	config    Config
	routes    routes
	directory directory
	signer    *signer // nil in Headers mode
	capacity  *capacity

	warnedOfLifetime atomic.Bool
}

// Next passes a request towards the upstream.
type Next func(http.ResponseWriter, *http.Request) error

// New checks config and returns its Exchange.
func New(config Config) (*Exchange, error) {
	if len(config.TokenEndpoints) == 0 || config.Now == nil {
		return nil, errors.New("a token endpoint and a clock are required")
	}
	config.MaxBody = cmp.Or(config.MaxBody, defaultMaxBody)
	config.ReplayTimeout = cmp.Or(config.ReplayTimeout, replay.DefaultTimeout)
	if config.Peer == nil {
		config.Peer = DirectPeer
	}
	if config.Inspect == nil {
		config.Inspect = func(error) (int, bool) { return 0, false }
	}
	x := &Exchange{config: config, capacity: newCapacity(config.MaxBody)}
	var err error
	if x.directory, err = newDirectory(&x.config); err != nil {
		return nil, err
	}
	if x.signer, err = prepareForward(&x.config); err != nil {
		return nil, err
	}
	if x.routes, err = x.newRoutes(); err != nil {
		return nil, err
	}
	return x, nil
}

// Serve handles one request. It must see every request that the upstream gets,
// on every path. An error that it returns is one from next, still to be answered.
func (x *Exchange) Serve(w http.ResponseWriter, r *http.Request, next Next) error {
	// Servers differ in which paths reach their token handler, so a forged
	// identity is removed from all of them.
	guardReserved(r)
	if endpoint := x.routes.endpoints[foldPath(r.URL.Path)]; endpoint != nil {
		return x.serveEndpoint(w, r, endpoint, next)
	}
	if document, ok := x.routes.documents[r.URL.Path]; ok {
		document.serve(w, r)
		return nil
	}
	if x.directory.grants && isDiscovery(r) {
		return serveDiscovery(w, r, next)
	}
	return next(w, r)
}

func (x *Exchange) serveEndpoint(w http.ResponseWriter, r *http.Request, endpoint *endpoint, next Next) error {
	body, done, unread := x.readBody(w, r)
	defer done()
	if unread == nil && !x.mentionsSAML(r, body) {
		if body != "" {
			r.Body = newOutgoing(body, done)
		}
		stripReserved(r.Trailer) // one that was not announced has only now appeared
		return next(w, r)
	}

	a := x.newAttempt(r.Context(), endpoint, x.config.Peer(r).Address)
	a.bodySent = done
	if x.config.OnDone != nil {
		defer x.config.OnDone(r, &a.record)
	}
	if unread != nil {
		x.answer(w, r, &a.record, unread)
		return nil
	}
	refused, err := a.serve(w, r, body, next)
	if refused != nil {
		x.answer(w, r, &a.record, refused)
	}
	return err
}

// serve takes a request with SAML in it from its body to its response.
func (a *attempt) serve(w http.ResponseWriter, in *http.Request, body string, next Next) (*refusal, error) {
	if !a.config.AllowPlainHTTP && !a.config.Peer(in).Secure {
		return invalidRequest.refuse(plainHTTP, "an assertion must be sent over TLS").
			because("the request came over plain HTTP; behind a proxy that ends TLS, set Caddy's `trusted_proxies`, or `allow_plain_http`"), nil
	}
	out := detach(in)
	request, refused := a.readRequest(out, body)
	if refused != nil {
		return refused, nil
	}
	if a.authorize(request); a.refused != nil {
		return a.refused, nil
	}
	if refused := a.claim(); refused != nil {
		return refused, nil
	}
	if err := a.handOff(out, request); err != nil {
		a.release()
		return serverError.refuse(handOffFailed, "the request could not be forwarded").because("signing the JWT: %v", err), nil
	}
	if a.config.OnForward != nil {
		a.config.OnForward(out, &a.record)
	}
	return a.forward(w, out, next)
}

func newID() string { return rand.Text() }

func withTimeout(ctx context.Context, d time.Duration, do func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, d)
	defer cancel()
	return do(ctx)
}
