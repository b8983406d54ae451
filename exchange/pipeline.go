package exchange

import (
	"net/http"
	"net/netip"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/answer"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// exchange takes a request with SAML in it from its body to its response. Each
// step gets all that it needs as arguments, and record is only written to. A
// refusal or an error that is returned has not been answered.
func (x *Exchange) exchange(w http.ResponseWriter, r *http.Request, endpoint *endpoint, body form.Body, next Next, record *Record) (*oauth.Refusal, error) {
	ctx, peer := r.Context(), x.config.Peer(r)
	if !peer.Secure && !x.config.AllowPlainHTTP {
		return plainHTTP(), nil
	}

	request, refused := form.Read(r, body, endpoint.rules)
	record.addRequest(request)
	if refused != nil {
		return refused, nil
	}

	assertions := x.verifier(endpoint, peer.Address, (*validate.Validator).Judge).verifyRequest(ctx, request)
	record.addAssertions(assertions)
	if assertions.refusal != nil {
		return assertions.refusal, nil
	}

	decision := decide(assertions.grant.assertion, assertions.client, request.Scope())
	record.addDecision(decision)
	if refused := decision.refusal(); refused != nil {
		return refused, nil
	}

	claim := x.store.claim(ctx, assertions.clientAssertion.assertion, assertions.grant.assertion)
	record.addClaim(claim)
	if claim.refusal != nil {
		return claim.refusal, nil
	}

	handOff := handOffOf(decision, x.directory.clients, x.config.UpstreamClient)
	out, refused := handoff.Build(x.mode, request, handOff, endpoint.configuredPath(r.URL.Path), next)
	if refused != nil {
		record.addRelease(claim.release(ctx))
		return refused, nil
	}
	record.addHandOff(handOff)
	x.announce(out, record)

	reply := forward(w, out, next, claim, decision.grant != nil, x.config.Inspect)
	record.addReply(reply)
	if reply.token == nil {
		return reply.refusal, reply.err
	}

	// The claim stays whether the token is sent or withheld, because it exists.
	guarded := answer.Guard(reply.token, x.limitsOf(decision))
	record.addWarning(x.onlyOnce(guarded.Warning))
	if guarded.Refusal != nil {
		reply.token.Discard()
		return guarded.Refusal, nil
	}
	reply.token.Send(guarded.Replacement)
	return nil, nil
}

func plainHTTP() *oauth.Refusal {
	return oauth.InvalidRequest.Refuse(oauth.PlainHTTP, "an assertion must be sent over TLS").
		Because("the request came over plain HTTP; behind a proxy that ends TLS, set Caddy's `trusted_proxies`, or `allow_plain_http`")
}

// verifier returns one for the assertions that a sender brings to an endpoint.
func (x *Exchange) verifier(endpoint *endpoint, from netip.Addr, judge judgeFunc) verifier {
	return verifier{validator: &endpoint.validator, judge: judge, directory: x.directory, room: x.verifyingRoom, now: x.config.Now, from: from}
}

// announce tells OnForward of a request that is about to go on.
func (x *Exchange) announce(out *http.Request, record *Record) {
	if x.config.OnForward != nil {
		x.config.OnForward(out, record)
	}
	record.addReply(reply{}) // stands if a later handler panics
}

// limitsOf returns what the token for an accepted grant is held to.
func (x *Exchange) limitsOf(d decision) answer.Limits {
	return answer.Limits{
		Scopes: d.granted, AssertionLeft: d.grant.Expires.Sub(d.grant.verifiedAt),
		MaxLifetime: x.config.MaxTokenLifetime, KeepRefreshToken: x.config.KeepRefreshToken,
	}
}

// onlyOnce returns the first warning about a token's lifetime, and "" for later ones.
func (x *Exchange) onlyOnce(warning string) string {
	if warning == "" || !x.warnedOfLifetime.CompareAndSwap(false, true) {
		return ""
	}
	return warning
}
