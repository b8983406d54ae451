package samlbearer

import (
	"maps"
	"net/http"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/routing"
)

// onward takes the requests of one exchange to the handlers after a block.
//
// Caddy binds {uri}, {header.*} and their like to the caller's request, whatever
// request a handler passes on. So a token or discovery request of ours takes the
// place of the caller's while those handlers run.
type onward struct {
	block   *Handler
	request *http.Request
	next    caddyhttp.Handler
	// sticky are the cookies by which a proxy finds the node that served the login.
	sticky []string
}

func (o *onward) send(w http.ResponseWriter, ours *http.Request) (err error) {
	r := o.request
	if ours == r {
		return o.next.ServeHTTP(w, r)
	}
	if isHop(ours) {
		return o.sendHop(w, ours)
	}
	caller := r.Clone(r.Context())
	overwrite(r, ours)
	defer func() {
		*ours.URL = *r.URL   // the log names the path that the upstream got
		overwrite(r, caller) // handle_errors must get nothing of ours
		if err != nil {
			withoutBody(r)
		}
	}()
	if r.URL.EscapedPath() != caller.URL.EscapedPath() {
		defer correctOriginal(r)()
	}
	if o.sticky != nil {
		// A proxy reads the first cookie of a name.
		r.Header.Set("Cookie", strings.Join(append(o.sticky, r.Header.Values("Cookie")...), "; "))
	}
	return o.next.ServeHTTP(w, r)
}

// withoutBody makes r say that it has no body. We have read the caller's, so a proxy
// in handle_errors would break off its request; and an assertion is not for that proxy.
func withoutBody(r *http.Request) {
	r.Body, r.ContentLength, r.TransferEncoding = http.NoBody, 0, nil
	r.Header.Del("Content-Length")
}

// sendHop sends a request that has placeholders of its own. A `map` before the block
// still reads the caller's request, of which it gets all but the URL: a tenant that
// it chooses by a header must be the same for the login and for the token.
func (o *onward) sendHop(w http.ResponseWriter, hop *http.Request) error {
	shared, asked := o.request.URL, *o.request.URL
	*shared = *hop.URL
	hop.URL = shared
	defer func() { *shared = asked }()
	if err := routing.RewriteHop(o.block, hop, o.request); err != nil {
		return err
	}
	defer func() { o.sticky = append(routing.StickyCookies(hop, w.Header()), o.sticky...) }()
	return o.next.ServeHTTP(w, hop)
}

// correctOriginal gives the original request the path that we have corrected, or
// {orig_uri} and php_fastcgi would bring the caller's spelling back.
func correctOriginal(r *http.Request) (undo func()) {
	const uri = "http.request.orig_uri" // unlike its parts, it is not read from the URL
	original, replacer := originalURL(r), r.Context().Value(caddy.ReplacerCtxKey).(*caddy.Replacer)
	asked := *original
	original.Path, original.RawPath = r.URL.Path, r.URL.RawPath
	replacer.Set(uri, original.RequestURI())
	return func() {
		*original = asked
		replacer.Delete(uri)
	}
}

// overwrite makes r a copy of from. It keeps the URL and the header map that r
// shares with the request that Caddy made, and changes their content.
func overwrite(r, from *http.Request) {
	address, header := r.URL, r.Header
	*address = *from.URL
	clear(header)
	maps.Copy(header, from.Header)
	*r = *from
	r.URL, r.Header = address, header
}
