package exchange

import (
	"fmt"
	"net/http"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
)

// checkDelivery refuses a request for how it came, whatever is in it.
func checkDelivery(c *Config, r *http.Request, peer Peer, target target) *oauth.Refusal {
	switch {
	case !peer.Secure && !c.AllowPlainHTTP:
		return oauth.InvalidRequest.Refuse(oauth.PlainHTTP, "an assertion must be sent over TLS").
			Because("the request came over plain HTTP; behind a proxy that ends TLS, set Caddy's `trusted_proxies`, or `allow_plain_http`")
	case target.upstreamPath == nil:
		return oauth.InvalidRequest.Refuse(oauth.WrongEndpoint, "the path of the endpoint must be spelled exactly").
			Because("the client asked for %.200q, which is not exactly %q, and it was rewritten to %.200q; have the client use the configured URL",
				c.OriginalURL(r).EscapedPath(), target.paths[0].EscapedPath(), r.URL.Path)
	case c.CheckHost && !target.hasHost(r.Host):
		return oauth.InvalidRequest.Refuse(oauth.WrongHost, "this host does not take assertions at this path").
			Because("the Host is %.200q, but `check_host` requires that of %s; if that name is meant too, list its URL as an endpoint", r.Host, target.public[0])
	}
	return nil
}

// otherHost is the warning for a request that names another host than its endpoint.
func otherHost(r *http.Request, target target) string {
	return fmt.Sprintf("a verified request has the Host %.200q, which is not that of %s; "+
		"if the upstream tells tenants apart by host, add `check_host`, or one tenant's assertion works at another", r.Host, target.public[0])
}
