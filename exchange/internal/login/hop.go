package login

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/wire"
)

// maxSniffed is how much of a page is kept, to guess why the login stopped there.
const maxSniffed = 64 << 10

// page is the response to one hop. It is a ResponseWriter that leads nowhere.
type page struct {
	address *url.URL
	status  int // zero if no handler answered
	header  http.Header
	start   []byte
	// private must not be logged, and neither must the values of the hop's cookies.
	private, cookies []string
}

// get makes a request from nothing, so that nothing of the caller's is in it.
func (r Request) get(ctx context.Context, address *url.URL, jar http.CookieJar, upstream Upstream) (*page, error) {
	target := &url.URL{Path: address.Path, RawPath: address.RawPath, RawQuery: address.RawQuery}
	if target.Path == "" {
		target.Path = "/"
	}
	hop := (&http.Request{
		Method: http.MethodGet, URL: target, RequestURI: target.RequestURI(), Host: address.Host,
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Header: r.Header.Clone(), Body: http.NoBody,
	}).WithContext(ctx)
	hop.Header.Set("Accept", "text/html, */*")
	hop.Header.Set("User-Agent", "caddy-saml-bearer")
	p := &page{address: address, header: http.Header{}, private: append(slices.Clip(r.Private), r.State)}
	cookies := jar.Cookies(address)
	if len(cookies) > 0 {
		hop.Header.Set("Cookie", cookieHeader(cookies))
		for _, cookie := range cookies {
			p.cookies = append(p.cookies, cookie.Value)
		}
	}

	err := wire.Serve(upstream, p, hop)
	jar.SetCookies(address, cookiesIn(p.header))
	if p.redirect() != nil && (err == nil || errors.Is(err, wire.ErrBrokeOff)) {
		return p, nil // of a redirect, only the header counts
	}
	if p.status >= http.StatusBadRequest && errors.Is(err, wire.ErrBrokeOff) {
		return p, nil // a server that refuses a request unread may reset the connection
	}
	return p, cmp.Or(err, ctx.Err()) // a proxy that is cancelled may return no error
}

// redirect returns where the page leads, or nil.
func (p *page) redirect() *url.URL {
	switch p.status {
	case http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther,
		http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return location(p.address, p.header)
	}
	return nil
}

func (p *page) Header() http.Header { return p.header }

func (p *page) WriteHeader(status int) {
	if p.status == 0 && status >= http.StatusOK {
		p.status = status
	}
}

func (p *page) Write(data []byte) (int, error) {
	p.WriteHeader(http.StatusOK)
	p.start = append(p.start, data[:min(len(data), maxSniffed-len(p.start))]...)
	return len(data), nil
}

func (*page) Flush() {}
