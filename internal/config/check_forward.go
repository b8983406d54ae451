package config

import (
	"cmp"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/fold"
)

// Mode returns the forward mode in force.
func (o *Options) Mode() exchange.Mode {
	if o.Forward == nil {
		return exchange.Headers
	}
	return cmp.Or(o.Forward.Mode, exchange.Headers)
}

func (f *Forward) check(c *checker) {
	c.block = "forward"
	switch f.Mode {
	case "", exchange.Headers:
		for _, o := range []setting{
			{"issuer", f.Issuer != ""}, {"audience", f.Audience != ""}, {"client_audience", f.ClientAudience != ""},
			{"client_typ", f.ClientTyp != ""}, {"key", f.Keys != nil}, {"algorithm", f.Algorithm != ""}, {"jwks_path", f.JWKSPath != ""},
		} {
			c.refuse(o.set, o.name, "`%s` is about a JWT, and the headers mode makes none; remove it, or write `forward jwt_bearer`", o.name)
		}
	case exchange.JWTBearer, exchange.Password:
		c.refuse(f.Secret != "", "secret", "`secret` is for the headers mode; here the JWT's signature is the proof, so remove it")
	case exchange.AuthorizationCode:
		for _, o := range []setting{{"grant_type", f.GrantType != ""}, {"issuer", f.Issuer != ""}} {
			c.refuse(o.set, o.name, "`%s` has no meaning here, since the grant becomes a code; remove it", o.name)
		}
		checkCodeFlow(c, f.CodeFlow)
	default:
		c.refuse(true, "", "%q is not a mode; write headers, jwt_bearer, password or authorization_code", f.Mode)
	}
	for _, o := range []setting{
		{"authorization_endpoint", f.AuthorizationEndpoint != ""}, {"redirect_uri", f.RedirectURIs != nil}, {"user_header", f.UserHeader != ""},
		{"strip", f.Strip != nil}, {"param", f.Params != nil},
	} {
		c.refuse(o.set && f.Mode != exchange.AuthorizationCode, o.name, "`%s` is for `forward authorization_code`", o.name)
	}
	for _, name := range f.AddScopes {
		checkScope(c, "add_scope", name)
	}
	algorithms := []string{"ES256", "ES384", "ES512", "RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "EdDSA"}
	c.refuse(f.Algorithm != "" && !slices.Contains(algorithms, f.Algorithm), "algorithm",
		"the algorithm %q is not supported; write one of %s", f.Algorithm, strings.Join(algorithms, ", "))
	c.refuse(f.JWKSPath != "" && !strings.HasPrefix(f.JWKSPath, "/"), "jwks_path", "jwks_path must begin with a slash, such as /jwks.json")
}

func checkCodeFlow(c *checker, f exchange.CodeFlow) {
	c.refuse(f.AuthorizationEndpoint == "", "", "there is no authorization endpoint; add `authorization_endpoint https://as.example.com/oauth/authorize`")
	c.refuse(!isWebURL(f.AuthorizationEndpoint) || strings.Contains(f.AuthorizationEndpoint, "#"), "authorization_endpoint",
		"authorization_endpoint %q is not a full URL; write it as browsers do, such as https://as.example.com/oauth/authorize", f.AuthorizationEndpoint)
	_, rawQuery, _ := strings.Cut(f.AuthorizationEndpoint, "?")
	query, _ := url.ParseQuery(rawQuery)
	checkParams(c, "authorization_endpoint", query)
	checkParams(c, "param", f.Params)
	checkRedirectURIs(c, f.RedirectURIs)
	if f.UserHeader != "" {
		checkReserved(c, "user_header", f.UserHeader, true)
		c.refuse(strings.EqualFold(f.UserHeader, "X-Saml-Secret") || strings.EqualFold(f.UserHeader, "X-Saml-Attributes"), "user_header",
			"%s has another use; write a name such as X-Remote-User", f.UserHeader)
	}
	for _, pattern := range f.Strip {
		name, isPrefix := strings.CutSuffix(pattern, "*")
		checkReserved(c, "strip", name, isPrefix)
	}
}

func checkParams(c *checker, option string, params url.Values) {
	ours := []string{"", "response_type", "response_mode", "client_id", "redirect_uri", "scope", "state", "code_challenge", "code_challenge_method"}
	for _, name := range slices.Sorted(maps.Keys(params)) {
		c.refuse(slices.Contains(ours, strings.ToLower(name)), option, "the parameter %q is the hand-off's own; remove it (a scope is added with `add_scope`)", name)
	}
}

func checkRedirectURIs(c *checker, uris []exchange.RedirectURI) {
	c.refuse(len(uris) == 0, "", "there is no redirect URI; add `redirect_uri <url>`, as the client is registered at the upstream")
	seen := map[string]bool{}
	for _, uri := range uris {
		address, err := url.Parse(uri.URL)
		c.refuse(err != nil || address.Scheme == "" || address.Opaque != "" || strings.ContainsAny(uri.URL, "# "), "redirect_uri",
			"redirect_uri %q is not a full URL without a fragment; write it as the client is registered", uri.URL)
		c.refuse(uri.Clients != nil && len(uri.Clients) == 0 || slices.Contains(uri.Clients, ""), "redirect_uri", "a client ID of redirect_uri is empty; is a variable unset?")
		if uri.Clients == nil {
			c.refuse(seen[""], "redirect_uri", "two redirect URIs are for all other clients; write its client IDs after one of them")
			seen[""] = true
		}
		for _, id := range uri.Clients {
			c.refuse(seen[id], "redirect_uri", "the client %q has two redirect URIs; keep one", id)
			seen[id] = true
		}
	}
}

var headerName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_.-]*$`)

// checkReserved keeps the removal of a header from breaking every request.
func checkReserved(c *checker, option, name string, isPrefix bool) {
	c.refuse(!headerName.MatchString(name), option, "%q is not the name of a header, such as X-Remote-User", name)
	if isPrefix {
		name += "*"
	}
	for _, needed := range []string{"host", "authorization", "cookie", "accept", "connection", "content-type", "content-length", "x-forwarded-for", "x-forwarded-proto"} {
		c.refuse(fold.IsHeader(needed, name), option,
			"`%s` would remove the header %s from every request; write a name such as X-Remote-User", option, needed)
	}
}

// checkUpstreamAuth checks the way in which a client's secret is sent to the upstream.
func checkUpstreamAuth(c *checker, option, clientID, way string) {
	c.refuse(!slices.Contains([]string{"", "basic", "basic_raw", "post"}, way), option,
		"%q is not a way to send the secret; write basic, basic_raw or post", way)
	c.refuse(way == "basic_raw" && strings.Contains(clientID, ":"), option,
		"with basic_raw, the upstream would cut the client ID at its colon; write basic or post")
}
