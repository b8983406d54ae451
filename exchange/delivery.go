package exchange

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/ascii"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/fold"
)

// checkDelivery refuses a request for how it came, whatever is in it.
func checkDelivery(c *Config, r *http.Request, peer Peer, target target) *oauth.Refusal {
	switch {
	case !peer.Secure && !c.AllowPlainHTTP:
		return oauth.InvalidRequest.Refuse(oauth.PlainHTTP, "an assertion must be sent over TLS").
			Because("%s", whyNotSecure(r, peer))
	case target.upstreamPath == nil:
		return oauth.InvalidRequest.Refuse(oauth.WrongEndpoint, "the path of the endpoint must be spelled exactly").
			Because("the client asked for %.200q, which is not exactly %q and cannot safely be corrected, "+
				"since it is rewritten or has .., ; or \\ in it; have the client use the configured URL",
				c.OriginalURL(r).EscapedPath(), target.paths[0].EscapedPath())
	case c.CheckHost && !target.hasHost(r.Host):
		return oauth.InvalidRequest.Refuse(oauth.WrongHost, "this host does not take assertions at this path").
			Because("the Host is %.200q, but `check_host` requires that of %s; "+
				"if that name is meant too, list its URL as an endpoint", r.Host, target.public[0])
	}
	return nil
}

func whyNotSecure(r *http.Request, peer Peer) string {
	scheme := strings.Join(r.Header.Values("X-Forwarded-Proto"), ",")
	switch {
	case !peer.Proxy:
		return "the request came over plain HTTP; " +
			"behind a proxy that ends TLS, set Caddy's `trusted_proxies`, or `allow_plain_http`"
	case scheme == "":
		return "the request came over plain HTTP from a trusted proxy, which sent no X-Forwarded-Proto; " +
			"have the proxy set that header to https for requests that reach it over TLS"
	}
	return fmt.Sprintf("a trusted proxy sent X-Forwarded-Proto %.40q, which does not end in https; "+
		"have the client use https, or the last proxy pass on the scheme that the client used", scheme)
}

// otherHost is the warning for a request that names another host than its endpoint.
func otherHost(r *http.Request, target target) string {
	return fmt.Sprintf("a verified request has the Host %.200q, which is not that of %s; "+
		"if the upstream tells tenants apart by host, add `check_host`, or one tenant's assertion works at another",
		r.Host, target.public[0])
}

// removeOtherHosts removes the headers by which a server behind a proxy may choose
// a tenant, if they name another host than the endpoint's. It returns a note, or "".
// A refusal would be wrong: a load balancer may write a name of its own there.
func removeOtherHosts(header http.Header, target target) string {
	var removed []string
	isOther := func(host string) bool { return !target.hasHost(strings.TrimSpace(host)) }
	for name, values := range header {
		if slices.ContainsFunc(hostsIn(name, values), isOther) {
			delete(header, name)
			removed = append(removed, name)
		}
	}
	if removed == nil {
		return ""
	}
	slices.Sort(removed)
	return fmt.Sprintf("`check_host` removed %s, which named another host than that of %s",
		strings.Join(removed, " and "), target.public[0])
}

// hostsIn returns all that any server could read as a host in a header.
func hostsIn(name string, values []string) []string {
	is := func(pattern string) bool { return fold.IsHeader(name, pattern) }
	if is("X-Forwarded-Host") || is("X-Forwarded-Server") || is("X-Original-Host") || is("X-Host") {
		return strings.Split(strings.Join(values, ","), ",")
	}
	if !is("Forwarded") {
		return nil
	}
	var hosts []string
	isSeparator := func(r rune) bool { return r == ',' || r == ';' }
	for pair := range strings.FieldsFuncSeq(strings.Join(values, ","), isSeparator) {
		// A lax server finds host= anywhere, even within another parameter.
		withoutSpaces := strings.Join(strings.Fields(pair), "")
		_, host, found := strings.Cut(ascii.Lower(withoutSpaces), "host=")
		if !found {
			continue
		}
		if unquoted, err := strconv.Unquote(host); err == nil {
			host = unquoted
		}
		hosts = append(hosts, host)
	}
	return hosts
}
