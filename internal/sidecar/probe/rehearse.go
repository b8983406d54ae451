package probe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
)

// The probe knows no mode's hand-off, and has no advice of its own. It gets both by
// rehearsing: it serves a good request in this process, with a store in memory.

// rehearse returns the audit record of a good request under a configuration.
func (p prober) rehearse(ctx context.Context, config exchange.Config, upstream exchange.Next) exchange.Record {
	var record exchange.Record
	config.Replay, config.AllowPlainHTTP = replay.NewMemory(2), true
	config.OnDone = func(_ *http.Request, done *exchange.Record) { record = *done }
	// The running Caddy is the judge of the client's secret.
	config.Clients = changeEach(config.Clients, func(c *exchange.Client) {
		if c.Secrets != nil && p.ClientSecret != "" {
			c.Secrets = []string{p.ClientSecret}
		}
	})
	good := p.good(p.mint(p.Grant))
	x, err1 := exchange.New(config)
	r, err2 := http.NewRequestWithContext(ctx, http.MethodPost, p.Grant.Recipient, strings.NewReader(good.form.Encode()))
	if err := cmp.Or(err1, err2); err != nil {
		return exchange.Record{Detail: err.Error()}
	}
	r.Header = good.header
	_ = x.Serve(nowhere{}, r, upstream) // The record has any error.
	return record
}

// changeEach returns changed copies.
func changeEach(clients []*exchange.Client, change func(*exchange.Client)) []*exchange.Client {
	var copies []*exchange.Client
	for _, client := range clients {
		copies = append(copies, new(*client))
		change(copies[len(copies)-1])
	}
	return copies
}

// nowhere is the caller of a rehearsal.
type nowhere http.Header

func (n nowhere) Header() http.Header          { return http.Header(n) }
func (nowhere) WriteHeader(int)                {}
func (nowhere) Write(data []byte) (int, error) { return len(data), nil }

var errNotSent = errors.New("it was not sent")

// handOff returns the token request that the upstream would get. It is not for a mode that logs in.
func (p prober) handOff(ctx context.Context, config exchange.Config) (request, error) {
	var made request
	record := p.rehearse(ctx, config, func(_ http.ResponseWriter, r *http.Request) error {
		made = requestOf(r)
		return errNotSent
	})
	if made.form == nil {
		return made, notRehearsed(record)
	}
	return made, nil
}

func notRehearsed(record exchange.Record) error {
	return fmt.Errorf("the running Caddy takes the assertion, but this configuration would not: %s", record.Detail)
}

func requestOf(r *http.Request) request {
	_ = r.ParseForm() // The exchange has written it.
	return request{r.PostForm, r.Header}
}

// relay sends a rehearsal's hop to a target, whatever origin it names. first is whether it
// is for the authorization endpoint itself, which the target may have at another path.
func (p prober) relay(hop *http.Request, to target, first bool) reply {
	address := *to.url
	if address.RawQuery = hop.URL.RawQuery; !first {
		address.Path, address.RawPath = hop.URL.Path, hop.URL.RawPath
	}
	at := to
	at.url = &address
	got := p.sender.send(hop.Context(), at, http.MethodGet, hop.Header, "")

	// A server may redirect to the address at which it was reached. A login follows only the public one.
	next, err := url.Parse(got.header.Get("Location"))
	public, _ := url.Parse(p.Config.Forward.AuthorizationEndpoint) // exchange.New has parsed it
	if err == nil && urls.Origin(next) == urls.Origin(to.url) && !next.Query().Has("code") {
		next.Scheme, next.Host = public.Scheme, public.Host
		got.header.Set("Location", next.String())
	}
	return got
}
