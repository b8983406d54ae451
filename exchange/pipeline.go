package exchange

import (
	"net/http"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/answer"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/body"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/scope"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// exchange takes a request with SAML in it from its body to its response. Each
// step gets all that it needs as arguments, and record is only written to. A
// refusal or an error that is returned has not been answered.
func (x *Exchange) exchange(w http.ResponseWriter, r *http.Request, target target, content body.Body, next Next, record *Record) (*oauth.Refusal, error) {
	peer := x.config.Peer(r)
	if refused := checkDelivery(&x.config, r, peer, target); refused != nil {
		return refused, nil
	}

	request, refused := form.Read(asHandedOff(r), content, target.rules)
	record.addRequest(request)
	if refused != nil {
		return refused, nil
	}
	refused, err := x.answer(w, r, target, peer, request, next, record)
	if refused != nil && refused.Code == oauth.InvalidGrant && request.TokenExchange {
		refused.Code = oauth.InvalidRequest // RFC 8693 §2.2.2
	}
	return refused, err
}

// answer is the rest of exchange, for a request that has been read.
func (x *Exchange) answer(w http.ResponseWriter, r *http.Request, target target, peer Peer, request form.Request, next Next, record *Record) (*oauth.Refusal, error) {
	ctx := r.Context()
	assertions := x.verifier(target.endpoint, peer.Address, (*validate.Validator).Judge).verifyRequest(ctx, request)
	record.addAssertions(assertions)
	if assertions.refusal != nil {
		return assertions.refusal, nil
	}

	decision := decide(assertions.grant.assertion, assertions.client, request.Scope(), x.directory.namespaces)
	record.addDecision(decision)
	if refused := decision.refusal(); refused != nil {
		return refused, nil
	}

	handOff := handOffOf(decision, x.directory.clients, x.config.UpstreamClient)
	if x.config.HideSubject {
		handOff.Private = []string{decision.subject.full, decision.subject.name, handoff.Escape(decision.subject.full)}
	}
	if refused := handoff.Check(x.mode, handOff); refused != nil {
		return refused, nil
	}

	claim := x.store.claim(ctx, assertions.clientAssertion.assertion, assertions.grant.assertion)
	record.addClaim(claim)
	if claim.refusal != nil {
		return claim.refusal, nil
	}

	record.addHandOff(handOff)
	out, refused := handoff.Build(x.mode, request, handOff, target.upstreamPath, x.hops(r, next, record))
	if out.Spent {
		claim = claim.forGood()
	}
	if refused != nil {
		record.addRelease(claim.release(ctx))
		return refused, nil
	}
	if !target.hasHost(r.Host) && x.hostWarning.first() {
		record.addWarning(otherHost(r, target))
	}
	if x.config.CheckHost {
		record.addNote(removeOtherHosts(out.Request.Header, target))
	}
	x.announce(out.Request, record)

	reply := forward(w, out, next, claim, decision.grant != nil, record.ID, x.config.Inspect)
	record.addReply(reply, explainReply(reply, out, x.config.Forward.Mode, decision.grant != nil))
	if reply.token == nil {
		return reply.refusal, reply.err
	}

	// The claim stays whether the token is sent or withheld, because it exists.
	guarded := answer.Guard(reply.token, x.limitsOf(decision, request))
	if guarded.Warning != "" && x.lifetimeWarning.first() {
		record.addWarning(guarded.Warning)
	}
	if guarded.Refusal != nil {
		reply.token.Discard()
		return guarded.Refusal, nil
	}
	reply.token.Send(guarded.Replacement)
	return nil, nil
}

// verifier returns one for the assertions that a sender brings to an endpoint.
func (x *Exchange) verifier(endpoint *endpoint, from netip.Addr, judge judgeFunc) verifier {
	return verifier{
		validator: &endpoint.validator, judge: judge, directory: x.directory, room: x.verifyingRoom,
		now: x.config.Now, from: from, clientAudience: x.config.ClientAssertionAudience,
	}
}

// hops returns the way to the upstream for the requests that a mode makes of its own.
func (x *Exchange) hops(outer *http.Request, next Next, record *Record) handoff.Upstream {
	return func(w http.ResponseWriter, hop *http.Request) error {
		hop.RemoteAddr = outer.RemoteAddr
		if x.config.PrepareHop != nil {
			hop = x.config.PrepareHop(w, hop, outer)
		}
		x.announce(hop, record)
		err := next(w, hop)
		if err == nil {
			return nil
		}
		if status, _ := x.config.Inspect(err); isRejection(status) {
			w.WriteHeader(status) // a later handler's own refusal is an answer
			return nil
		}
		return err
	}
}

// announce tells OnForward of a request that is about to go on.
func (x *Exchange) announce(out *http.Request, record *Record) {
	if x.config.OnForward != nil {
		x.config.OnForward(out, record)
	}
	record.addReply(reply{}, "") // stands if a later handler panics
}

// limitsOf returns what the token for an accepted grant is held to.
func (x *Exchange) limitsOf(d decision, request form.Request) answer.Limits {
	limits := answer.Limits{
		Scopes: d.granted, AssertionLeft: d.grant.Expires.Sub(d.grant.verifiedAt),
		MaxLifetime: x.config.MaxTokenLifetime, KeepRefreshToken: x.config.KeepRefreshToken, StateTokenType: request.TokenExchange,
	}
	asked := d.scope
	if f := x.config.Forward; f.Mode == AuthorizationCode {
		asked = scope.With(asked, f.AddScopes)
		// The login may need openid, but that must not get the caller an ID token.
		limits.DropIDToken = !slices.Contains(slices.Collect(scope.Split(d.scope)), "openid")
		if d.granted != nil {
			limits.Scopes = slices.Concat(d.granted, f.AddScopes)
		}
	}
	if !scope.Same(asked, request.Scope()) {
		limits.ChosenScope = asked
	}
	return limits
}

// onlyOnce lets the first warning of a kind through.
type onlyOnce struct{ given atomic.Bool }

func (o *onlyOnce) first() bool { return o.given.CompareAndSwap(false, true) }
