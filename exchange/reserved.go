package exchange

import (
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/fold"
)

// reservedHeaders are names that no caller may send, besides X-Saml-*. A * at the
// end of one stands for any text.
type reservedHeaders struct{ own, others []string }

// Strip removes what a caller could forge, as [Exchange.Serve] does, for a route to
// the upstream that takes no assertions. reserved is as [Config.Reserved] returns it.
func Strip(r *http.Request, reserved []string) {
	if !isHandedOff(r) {
		reservedHeaders{others: reserved}.removeFrom(r)
	}
}

// removeFrom removes the headers now, and the trailers when they arrive, at the
// end of the body.
func (h reservedHeaders) removeFrom(r *http.Request) {
	h.strip(r.Header)
	removeTunnelOffers(r.Header)
	h.strip(r.Trailer)
	if r.Trailer != nil && r.Body != nil {
		r.Body = trailerFilter{r.Body, r.Trailer, h}
	}
}

type trailerFilter struct {
	io.ReadCloser
	trailer  http.Header
	reserved reservedHeaders
}

func (f trailerFilter) Read(p []byte) (int, error) {
	n, err := f.ReadCloser.Read(p)
	if err != nil {
		f.reserved.strip(f.trailer)
	}
	return n, err
}

func (h reservedHeaders) strip(header http.Header) {
	for name := range header {
		matches := func(pattern string) bool { return fold.IsHeader(name, pattern) }
		if matches("X-Saml-*") || slices.ContainsFunc(h.own, matches) || slices.ContainsFunc(h.others, matches) {
			delete(header, name)
		}
	}
}

// removeTunnelOffers keeps the connection from being upgraded to HTTP/2 or TLS.
// A proxy would turn it into a tunnel, whose further requests we never see.
// Other offers stay, WebSocket among them.
func removeTunnelOffers(header http.Header) {
	offers := header.Values("Upgrade")
	if !slices.ContainsFunc(offers, carriesHTTP) {
		return
	}
	header.Del("Http2-Settings")
	header.Del("Upgrade")
	kept := slices.DeleteFunc(strings.Split(strings.Join(offers, ","), ","), carriesHTTP)
	if len(kept) > 0 {
		header.Set("Upgrade", strings.TrimSpace(strings.Join(kept, ",")))
	}
}

// carriesHTTP looks anywhere in an offer, as a lax server may.
func carriesHTTP(offer string) bool {
	offer = strings.ToLower(offer)
	return strings.Contains(offer, "h2") || strings.Contains(offer, "http") || strings.Contains(offer, "tls")
}
