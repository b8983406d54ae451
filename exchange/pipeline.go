package exchange

import (
	"cmp"
	"net/http"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/answer"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/body"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/upstream"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/verify"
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
	assertions := x.verifier(target.endpoint, peer.Address, (*validate.Validator).Judge).VerifyRequest(ctx, request)
	record.addAssertions(assertions)
	if assertions.Refusal != nil {
		return assertions.Refusal, nil
	}

	decision := policy.Decide(assertions.Grant.Assertion, assertions.Client, request.Scope(), x.directory.OwnerOf)
	record.addDecision(decision)
	if refused := decision.Refusal(); refused != nil {
		return refused, nil
	}

	handOff := handOffOf(decision, x.clients, x.config.UpstreamClient)
	if x.config.HideSubject {
		handOff.Private = []string{decision.Subject.Full, decision.Subject.Name, handoff.Escape(decision.Subject.Full)}
	}
	if refused := handoff.Check(x.mode, handOff); refused != nil {
		return refused, nil
	}

	claim := x.store.Claim(ctx, assertions.ClientAssertion.Assertion, assertions.Grant.Assertion)
	record.addClaim(claim)
	if claim.Refusal != nil {
		return claim.Refusal, nil
	}

	record.addHandOff(handOff)
	out, refused := handoff.Build(x.mode, request, handOff, target.upstreamPath, x.hops(r, next, record))
	if out.Spent {
		claim = claim.ForGood()
	}
	if refused != nil {
		record.addRelease(claim.Release(ctx))
		return refused, nil
	}
	if !target.hasHost(r.Host) && x.hostWarning.first() {
		record.addWarning(otherHost(r, target))
	}
	if x.config.CheckHost {
		record.addNote(removeOtherHosts(out.Request.Header, target))
	}
	x.announce(out.Request, record)

	reply := upstream.Forward(w, out, next, claim, decision.Grant != nil, record.ID, x.config.Inspect)
	record.addReply(reply, upstream.ExplainReply(reply, out, string(cmp.Or(x.config.Forward.Mode, Headers)), decision.Grant != nil))
	if reply.Token == nil {
		return reply.Refusal, reply.Err
	}

	// The claim stays whether the token is sent or withheld, because it exists.
	guarded := answer.Guard(reply.Token, x.limitsOf(decision, request))
	if guarded.Warning != "" && x.lifetimeWarning.first() {
		record.addWarning(guarded.Warning)
	}
	if guarded.Refusal != nil {
		reply.Token.Discard()
		return guarded.Refusal, nil
	}
	reply.Token.Send(guarded.Replacement)
	return nil, nil
}

// verifier returns one for the assertions that a sender brings to an endpoint.
func (x *Exchange) verifier(endpoint *endpoint, from netip.Addr, judge verify.JudgeFunc) verify.Verifier {
	return verify.Verifier{
		Validator: &endpoint.validator, Judge: judge, Directory: x.directory, Room: x.verifyingRoom,
		Now: x.config.Now, From: from, ClientAudience: x.config.ClientAssertionAudience,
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
		if status, _ := x.config.Inspect(err); upstream.IsRejection(status) {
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
	record.addReply(upstream.Reply{}, "") // stands if a later handler panics
}

// limitsOf returns what the token for an accepted grant is held to.
func (x *Exchange) limitsOf(d policy.Decision, request form.Request) answer.Limits {
	limits := answer.Limits{
		Scopes: d.Granted, AssertionLeft: d.Grant.Expires.Sub(d.Grant.VerifiedAt),
		MaxLifetime: x.config.MaxTokenLifetime, KeepRefreshToken: x.config.KeepRefreshToken, StateTokenType: request.TokenExchange,
	}
	asked := d.Scope
	if f := x.config.Forward; f.Mode == AuthorizationCode {
		asked = scope.With(asked, f.AddScopes)
		// The login may need openid, but that must not get the caller an ID token.
		limits.DropIDToken = !slices.Contains(slices.Collect(scope.Split(d.Scope)), "openid")
		if d.Granted != nil {
			limits.Scopes = slices.Concat(d.Granted, f.AddScopes)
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
