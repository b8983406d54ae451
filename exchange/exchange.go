// Package exchange is the OAuth side of RFC 7521 and RFC 7522. It stands before
// an authorization server that knows no SAML, the upstream, and takes each
// request one way: read, verify, decide, claim, hand off, forward, and guard
// the response. The upstream issues every token.
package exchange

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"net/url"
	"sync/atomic"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/answer"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/body"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/claim"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/directory"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/upstream"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/verify"
)

const defaultMaxBody = 1 << 20

// Exchange serves one authorization server. It is safe for concurrent use.
type Exchange struct {
	config      Config
	routes      routes
	directory   *directory.Directory
	clients     map[string]*Client // by ID
	mode        handoff.Mode
	setup       upstream.Setup
	store       *claim.Store
	ownReserved []string

	bodies        *body.Reader
	verifyingRoom verify.Room

	warnedOfLifetime, warnedOfHost atomic.Bool
}

// Next passes a request towards the upstream.
type Next func(http.ResponseWriter, *http.Request) error

// New checks config and returns its Exchange.
func New(config Config) (*Exchange, error) {
	if len(config.TokenEndpoints) == 0 || config.Now == nil {
		return nil, errors.New("a token endpoint and a clock are required")
	}
	config.MaxBody = cmp.Or(config.MaxBody, defaultMaxBody)
	if config.Peer == nil {
		config.Peer = DirectPeer
	}
	if config.OriginalURL == nil {
		config.OriginalURL = func(r *http.Request) *url.URL { return r.URL }
	}
	if config.Reserved == nil {
		config.Reserved = func() []string { return nil }
	}
	if config.Inspect == nil {
		config.Inspect = func(error) (int, bool) { return 0, false }
	}
	directory, err := newDirectory(config)
	if err != nil {
		return nil, err
	}
	clients, err := clientsByID(config.Clients)
	if err != nil {
		return nil, err
	}
	mode, jwks, err := newMode(config)
	if err != nil {
		return nil, err
	}
	routes, err := newRoutes(config, directory, jwks)
	if err != nil {
		return nil, err
	}
	return &Exchange{
		config:        config,
		routes:        routes,
		directory:     directory,
		clients:       clients,
		mode:          mode,
		setup:         setupOf(config),
		store:         claim.NewStore(config.Replay, config.ReplayTimeout, config.LargestSkew(), config.Now),
		ownReserved:   config.Forward.Reserved(),
		bodies:        body.NewReader(config.MaxBody),
		verifyingRoom: verify.NewRoom(),
	}, nil
}

// Serve handles one request. It must see every request that the upstream gets,
// on every path. An error that it returns is one from next, still to be answered.
// Several Exchanges can stand in a row, each for its own endpoints.
func (x *Exchange) Serve(w http.ResponseWriter, r *http.Request, next Next) error {
	if isHandedOff(r) {
		return next(w, r)
	}
	// Servers differ in which paths reach their token handler, so a forged
	// identity is removed from all of them.
	x.reserved().removeFrom(r)
	err := x.route(w, r, next)
	if errors.Is(err, answer.ErrAborted) {
		panic(http.ErrAbortHandler)
	}
	return err
}

func (x *Exchange) reserved() reservedHeaders {
	return reservedHeaders{x.ownReserved, x.config.Reserved()}
}

// handedOffKey marks the context of a request that an Exchange has made, so that
// a later one leaves it alone. Unlike a header, it cannot come from a client.
type handedOffKey struct{}

func isHandedOff(r *http.Request) bool { return r.Context().Value(handedOffKey{}) != nil }

func asHandedOff(r *http.Request) *http.Request {
	return r.WithContext(context.WithValue(r.Context(), handedOffKey{}, true))
}

func (x *Exchange) route(w http.ResponseWriter, r *http.Request, next Next) error {
	original := x.config.OriginalURL(r)
	target := x.routes.targetOf(r.URL, original)
	if target.endpoint != nil {
		return x.serveEndpoint(w, r, target, next)
	}
	for _, path := range [...]string{r.URL.Path, original.Path} {
		if serve, ok := x.routes.documents[path]; ok {
			serve(w, r)
			return nil
		}
		if x.directory.Grants && r.Method == http.MethodGet && answer.IsDiscovery(path) {
			return answer.ServeDiscovery(w, r, next, x.routes.token.rules.GrantTypes(), x.routes.takesGrantsAt)
		}
	}
	return next(w, r)
}

// serveEndpoint passes on a request without SAML as it came. Any other gets a
// Record, and a token or an OAuth error.
func (x *Exchange) serveEndpoint(w http.ResponseWriter, r *http.Request, target target, next Next) (err error) {
	body, refused := x.bodies.Read(w, r)
	defer body.Release()
	if refused == nil && !form.MentionsSAML(r, body.Text, target.rules, x.config.MaxBody) {
		if body.Text != "" {
			r.Body = body.Outgoing(body.Text)
		}
		x.reserved().strip(r.Trailer) // one that was not announced has only now appeared
		return next(w, r)
	}

	id := rand.Text()
	record := &Record{ID: id, Kind: kindUnknown}
	if x.config.OnDone != nil {
		defer x.config.OnDone(r, record)
	}
	if refused == nil {
		refused, err = x.exchange(visit{w: w, r: r, target: target, next: next}, body, record)
	}
	if refused != nil {
		record.addRefusal(refused)
		answer.Refuse(w, r, refused, answer.ErrorOptions{
			ID: id, URI: x.config.ErrorURI, Verbose: x.config.VerboseErrors, AlwaysChallenge: target.rules.ClientOnly,
		})
	}
	return err
}
