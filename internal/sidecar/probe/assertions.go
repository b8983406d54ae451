package probe

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

// replays is more than one, so that a node with a store of its own is likely to get one.
const replays = 3

// token also returns the grant that was spent, and the way in which the server took the secret.
func (p prober) token(ctx context.Context) (Check, []byte, secretWay) {
	var first reply
	for i, way := range p.ways() {
		p.way = way
		grant := p.mint(p.Grant)
		got := p.sender.post(ctx, p.front(), p.good(grant))
		switch {
		case got.hasToken() && i == 0:
			return holds("token", "a good assertion got a token"), grant, way
		case got.hasToken():
			return holds("token", "a good assertion got a token, but only with the secret %s; tell the partner", way), grant, way
		case i == 0:
			first = got
		}
		blamesClient := got.status == http.StatusUnauthorized || strings.HasSuffix(got.code(), "_client")
		if got.isCaddys() || !blamesClient {
			break
		}
	}
	p.way = byBasic
	return fails("token", "a good assertion got no token, so no partner would: %s", p.advice(ctx, first)), nil, byBasic
}

// atCaddy is the attempt to get a token with a request.
func (p prober) atCaddy(ctx context.Context, what string, r request) attempt {
	return attempt{what, func() outcome { return judge(p.sender.post(ctx, p.front(), r), p.front()) }}
}

const notThroughCaddy = "check that every route to the token endpoint passes saml_bearer, and that --url leads to Caddy"

func (p prober) replay(ctx context.Context, spent []byte) Check {
	fix := "give all nodes one `replay redis <url>`, or else " + notThroughCaddy
	if p.issuer().AcceptReuse {
		fix = "remove `accept reuse` from its issuer"
	}
	var attempts []attempt
	for range replays {
		attempts = append(attempts, p.atCaddy(ctx, "the same assertion again", p.good(spent)))
	}
	return expectRefusal("replay", "the same assertion got no second token",
		"whoever sees an assertion can use it too; "+fix, attempts...)
}

// expiry finds the first NotOnOrAfter, and sets its last digit apart.
var expiry = regexp.MustCompile(`NotOnOrAfter="[^"]*(\d)Z"`)

// signature moves the expiry by a millisecond. That names nobody else, and breaks no rule but the signature.
func (p prober) signature(ctx context.Context) Check {
	altered := p.mint(p.Grant)
	altered[expiry.FindSubmatchIndex(altered)[2]] ^= 1 // another digit
	return expectRefusal("signature", "an assertion that was altered after signing got no token",
		"anyone can write an assertion for any user; "+notThroughCaddy,
		p.atCaddy(ctx, "an assertion that was altered after signing", p.good(altered)))
}

func (p prober) clientSecret(ctx context.Context) Check {
	const rule = "client_secret"
	if p.ClientSecret == "" && p.ClientAssertion == nil {
		return skipped("the token needed no secret; to try a client that has one, give --client-id and --client-secret", rule)[0]
	}
	with := func(what, secret string, way secretWay) attempt {
		r := p.bare(p.mint(p.Grant))
		r.setClient(p.ClientID, secret, way)
		return p.atCaddy(ctx, "a good assertion with "+what, r)
	}
	danger := fmt.Sprintf("whoever has an assertion can pass as this client, whatever `presenters` says; "+
		"have Caddy check it, with `secret {env.NAME}` in the block `client %s` and `presenters` in the issuer's, or have the server authenticate clients for this grant",
		phrase.Word(p.ClientID))
	return expectRefusal(rule, "a wrong or missing secret got no token", danger,
		with("a wrong secret "+string(byBasic), rand.Text(), byBasic),
		with("a wrong secret "+string(inForm), rand.Text(), inForm),
		with("no secret", "", inForm),
	).noting(p.issuer().Policy.Presenters == nil && slices.ContainsFunc(p.Config.Clients, p.isCheckedHere),
		"but without `presenters` in the issuer's block, a grant need not name this client")
}

// isCheckedHere reports whether a block is the client's, and has a `secret`.
func (p prober) isCheckedHere(c *exchange.Client) bool {
	return c.ID == p.ClientID && c.Secrets != nil
}
