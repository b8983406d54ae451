package exchange

import (
	"io"
	"net/http"
	"slices"
	"strings"
)

// removeReserved removes the reserved headers now, and the reserved trailers when
// they arrive, at the end of the body.
func removeReserved(r *http.Request) {
	stripReserved(r.Header)
	removeTunnelOffers(r.Header)
	if stripReserved(r.Trailer); r.Trailer != nil && r.Body != nil {
		r.Body = trailerFilter{r.Body, r.Trailer}
	}
}

type trailerFilter struct {
	io.ReadCloser
	trailer http.Header
}

func (f trailerFilter) Read(p []byte) (int, error) {
	n, err := f.ReadCloser.Read(p)
	if err != nil {
		stripReserved(f.trailer)
	}
	return n, err
}

// stripReserved removes X-Saml-* in any letter case and with any separator: CGI
// and its heirs read X_Saml_Subject and X.Saml.Subject as X-Saml-Subject.
func stripReserved(header http.Header) {
	separator := func(c byte) bool { return (c|0x20 < 'a' || c|0x20 > 'z') && (c < '0' || c > '9') }
	for name := range header {
		if len(name) >= len("X-Saml-") && name[0]|0x20 == 'x' && separator(name[1]) &&
			strings.EqualFold(name[2:6], "saml") && separator(name[6]) {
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
	if kept := slices.DeleteFunc(strings.Split(strings.Join(offers, ","), ","), carriesHTTP); len(kept) > 0 {
		header.Set("Upgrade", strings.TrimSpace(strings.Join(kept, ",")))
	}
}

// carriesHTTP looks anywhere in an offer, as a lax server may.
func carriesHTTP(offer string) bool {
	offer = strings.ToLower(offer)
	return strings.Contains(offer, "h2") || strings.Contains(offer, "http") || strings.Contains(offer, "tls")
}
