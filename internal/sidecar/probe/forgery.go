package probe

import (
	"cmp"
	"context"
	"crypto/rand"
	"net/url"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
)

// A stranger here has all that the partner has, and nothing of Caddy's: neither its
// key, nor its X-Saml-Secret, nor a secret that it lends to a client.

// forged sends the mode's hand-off to Caddy, where it must count for nothing.
func (p prober) forged(ctx context.Context) Check {
	at, fix := p.front(), "have the server verify each JWT by Caddy's keys, or give this client `grant_types "+samlGrant+"` and a secret that only Caddy has"
	switch p.mode() {
	case exchange.AuthorizationCode:
		endpoint, _ := url.Parse(p.Config.Forward.AuthorizationEndpoint) // exchange.New has parsed it
		at.url = p.URL.ResolveReference(&url.URL{Path: endpoint.Path, RawPath: endpoint.RawPath})
		fix = "check that every route to the server passes saml_bearer or saml_bearer_strip, and that its login needs " + p.userHeader()
	case exchange.Headers:
		fix = "check that every route to the server passes saml_bearer or saml_bearer_strip, and have the server refuse this grant without X-Saml-Secret and X-Saml-Subject"
	}
	return p.expectNoForgery(ctx, "forged", at, "sent to Caddy", "anyone who can call the token endpoint as this client can be any user; "+fix).
		noting(p.mayRestOnTheClient(), "it lacked the secret that Caddy lends the client, with which `direct` tries it too")
}

// direct sends it to the server, past Caddy.
func (p prober) direct(ctx context.Context) Check {
	const rule = "direct"
	if p.Upstream == nil {
		return skipped("give the server's own address with --upstream", rule)[0]
	}
	if urls.Origin(p.Upstream) == urls.Origin(p.URL) {
		return skipped("--upstream is the address of --url, so nothing would go past Caddy; give the server's own", rule)[0]
	}
	at, fix := p.back(p.Grant.Recipient), "have the server verify each JWT by Caddy's keys"
	if p.mode() == exchange.AuthorizationCode {
		at = p.back(p.Config.Forward.AuthorizationEndpoint)
	}
	if !p.signsGrants() {
		fix = "have the server require Caddy's `secret` in X-Saml-Secret"
		if p.Config.Forward.Secret == "" {
			fix = "add `secret {env.NAME}` to `forward` and have the server require it in X-Saml-Secret"
		}
	}
	check := p.expectNoForgery(ctx, rule, at, "sent past Caddy",
		"whoever reaches the server as this host does can be any user; "+fix+", or let only Caddy connect to it")
	if check.OK && p.mayRestOnTheClient() {
		return p.withLentSecret(ctx, check, at, fix)
	}
	return check
}

// mayRestOnTheClient reports whether a forgery may be refused only for want of the client's secret.
func (p prober) mayRestOnTheClient() bool {
	return p.lendsSecret() && p.mode() != exchange.AuthorizationCode
}

// withLentSecret finds out whether the server judges the hand-off at all. If it
// does not, any other client that may use this grant there can be any user.
func (p prober) withLentSecret(ctx context.Context, held Check, at target, fix string) Check {
	if p.UnreadSecrets != nil {
		return held.noting(true, "it was not tried with the secret that Caddy lends the client, which cannot be read here")
	}
	config, f := p.Config, p.forgeries()[0]
	config.Forward.Secret = ""
	_, got, _ := p.postForgery(ctx, config, f, at)
	isMeantToJudge := p.mode() == exchange.JWTBearer || p.Config.Forward.Secret != ""
	if got.verdict == granted && isMeantToJudge {
		return fails(held.Rule, "%s got a token with the secret that Caddy lends the client, "+
			"so any client that may use this grant at the server can be any user; %s", f.what, fix)
	}
	return held.noting(got.verdict == granted,
		"but it got one with the secret that Caddy lends the client, so let no other client use this grant in that way")
}

// forgery is a stranger's hand-off.
type forgery struct {
	what string
	// secret is the guess at X-Saml-Secret.
	secret string
	// unsigned is for a JWT with the algorithm "none".
	unsigned bool
}

func (p prober) forgeries() []forgery {
	if p.signsGrants() {
		return []forgery{{what: "a JWT by another key"}, {what: "an unsigned JWT", unsigned: true}}
	}
	what := "a made-up " + p.userHeader()
	if p.Config.Forward.Secret == "" {
		return []forgery{{what: what}}
	}
	return []forgery{{what: what}, {what: what + " with a wrong X-Saml-Secret", secret: rand.Text()}}
}

func (p prober) userHeader() string { return cmp.Or(p.Config.Forward.UserHeader, "X-Saml-Subject") }

func (p prober) expectNoForgery(ctx context.Context, rule string, at target, sent, danger string) Check {
	send, prize := p.postForgery, "token"
	if p.mode() == exchange.AuthorizationCode {
		send, prize = p.logInAsStranger, "code"
	}
	forgeries := p.forgeries()
	var attempts []attempt
	var unclearToNone string
	for _, f := range forgeries {
		last, got, err := send(ctx, p.asStranger(f), f, at)
		switch {
		case err != nil:
			return skipped(err.Error(), rule)[0]
		case last.isClosed() && !at.proven && attempts == nil:
			return holds(rule, "the server refused the connection; that was seen from this host only")
		case f.unsigned && got.verdict == unclear:
			unclearToNone = got.seen // A server may well fail on such a JWT. The one before it is the evidence.
			continue
		}
		attempts = append(attempts, attempt{f.what + ", " + sent + ",", func() outcome { return got }})
		if got.verdict != refused {
			break
		}
	}
	return expectRefusal(rule, forgeries[0].what+", "+sent+", got no "+prize, danger, attempts...).
		noting(unclearToNone != "", "an unsigned one got "+unclearToNone+", which shows nothing")
}

// asStranger is the block's configuration without its secrets.
func (p prober) asStranger(f forgery) exchange.Config {
	config := p.Config
	config.Forward.Secret = f.secret
	config.Clients = changeEach(config.Clients, func(c *exchange.Client) { c.UpstreamSecret = "" })
	if config.UpstreamClient != nil {
		config.UpstreamClient = &exchange.Client{ID: config.UpstreamClient.ID}
	}
	return config
}

func (p prober) postForgery(ctx context.Context, config exchange.Config, f forgery, at target) (reply, outcome, error) {
	r, err := p.handOff(ctx, config)
	if err != nil {
		return reply{}, outcome{}, err
	}
	for _, name := range []string{"assertion", "password", "client_assertion"} {
		if !r.form.Has(name) {
			continue
		}
		forged, err := forgeJWT(r.form.Get(name), f.unsigned)
		if err != nil {
			return reply{}, outcome{}, err
		}
		r.form.Set(name, forged)
	}
	if at.public == nil {
		p.setClientAssertion(r) // A partner can have Caddy vouch for it, with any grant.
	}
	got := p.sender.post(ctx, at, r)
	return got, judge(got, at), nil
}
