package probe

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"
)

const (
	// maxRequests is reached only if logins redirect without end.
	maxRequests = 48
	timeout     = 10 * time.Second
	maxReply    = 1 << 20
)

// request is a token request.
type request struct {
	form   url.Values
	header http.Header
}

// target is a place that requests are sent to.
type target struct {
	url *url.URL
	// public is the endpoint that the server takes itself to be at, or nil for Caddy.
	public *url.URL
	// host, unless empty, is sent in the place of that of url.
	host string
	// proven is whether a good request has got a token there.
	proven bool
}

// front is Caddy, once the rule `token` holds.
func (p prober) front() target {
	at := target{url: p.URL, proven: true}
	if public, err := url.Parse(p.Grant.Recipient); err == nil && p.Config.CheckHost {
		at.host = public.Host
	}
	return at
}

// back is an endpoint at the server's own address. A path in that address replaces the endpoint's.
func (p prober) back(endpoint string) target {
	public, _ := url.Parse(endpoint) // exchange.New has parsed it
	address := *p.Upstream
	if address.Path == "" || address.Path == "/" {
		address.Path, address.RawPath = public.Path, public.RawPath
	}
	at := target{url: &address, public: public}
	if address.Scheme == "http" { // as reverse_proxy would
		at.host = public.Host
	}
	return at
}

// sender makes every request of a probe, and counts what they cause.
type sender struct {
	transport *http.Transport
	requests  int
	// tokens were seen, and possibleTokens may have been withheld or lost.
	tokens, possibleTokens int
}

// newSender uses no proxy and follows no redirect. Each request has a connection of
// its own, so that a load balancer may give it to another node.
func newSender() *sender {
	return &sender{transport: &http.Transport{DisableKeepAlives: true}}
}

func (s *sender) post(ctx context.Context, to target, r request) reply {
	got := s.send(ctx, to, http.MethodPost, r.header, r.form.Encode())
	if got.hasToken() {
		s.tokens++
	} else if got.mayHideToken() {
		s.possibleTokens++
	}
	return got
}

func (s *sender) send(ctx context.Context, to target, method string, header http.Header, body string) reply {
	if s.requests++; s.requests > maxRequests {
		return reply{err: fmt.Errorf("the probe has sent its %d requests", maxRequests)}
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	out, err := http.NewRequestWithContext(ctx, method, to.url.String(), strings.NewReader(body))
	if err != nil {
		return reply{err: err}
	}
	out.Header, out.Host = header.Clone(), cmp.Or(to.host, out.Host)
	out.Header.Set("User-Agent", "caddy-saml-bearer-probe")
	if to.public != nil { // as reverse_proxy would
		out.Header.Set("X-Forwarded-Host", to.public.Host)
		out.Header.Set("X-Forwarded-Proto", to.public.Scheme)
	}
	response, err := s.transport.RoundTrip(out)
	if err != nil {
		return reply{err: err}
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(io.LimitReader(response.Body, maxReply))
	return reply{status: response.StatusCode, header: response.Header, body: text, err: err}
}
