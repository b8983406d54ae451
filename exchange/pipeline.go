package exchange

import (
	"net/http"
	"net/netip"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/answer"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/body"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/claim"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/hint"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/upstream"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/verify"
)

// visit is a request at one of our endpoints, and the ways back and on.
type visit struct {
	w      http.ResponseWriter
	r      *http.Request
	target target
	next   Next
}

// exchange takes a request with SAML in it from its body to its response. Each
// step gets all that it needs as arguments, and record is only written to. A
// refusal or an error that is returned has not been answered.
func (x *Exchange) exchange(v visit, content body.Body, record *Record) (*oauth.Refusal, error) {
	peer := x.config.Peer(v.r)
	if refused := checkDelivery(&x.config, v.r, peer, v.target); refused != nil {
		return refused, nil
	}
	request, refused := form.Read(asHandedOff(v.r), content, v.target.rules)
	record.addRequest(request)
	if refused != nil {
		return refused, nil
	}

	var err error
	admitted, refused := x.admit(v, peer, request, record)
	if admitted != nil {
		refused, err = x.deliver(v, admitted, request, record)
	}
	if refused != nil && refused.Code == oauth.InvalidGrant && request.TokenExchange {
		refused.Code = oauth.InvalidRequest // RFC 8693 §2.2.2
	}
	return refused, err
}

// admission is the gate's yes: this request may have a token, once.
type admission struct {
	permit  *policy.Permit
	handOff handoff.Decision
	hold    *claim.Hold
}

// admit verifies, decides and claims. Each of the three goes on only with the value
// that the step before it has returned as its yes.
func (x *Exchange) admit(v visit, peer Peer, request form.Request, record *Record) (*admission, *oauth.Refusal) {
	ctx := v.r.Context()
	proved, account := x.verifier(v.target.endpoint, peer.Address).Request(ctx, request)
	record.addAccount(&account)
	if proved == nil {
		return nil, account.Refusal()
	}

	permit, decision := x.decide(request, proved)
	record.addDecision(decision)
	if permit == nil {
		return nil, withHints(decision)
	}
	handOff := x.handOffOf(permit.Terms())
	if refused := handoff.Check(x.mode, handOff); refused != nil {
		return nil, refused
	}

	hold, attempt := x.store.Claim(ctx, proved.ClientAssertion, proved.Grant)
	record.addClaim(attempt)
	if hold == nil {
		return nil, attempt.Refusal
	}
	return &admission{permit: permit, handOff: handOff, hold: hold}, nil
}

// verifier returns one for the assertions that a sender brings to an endpoint.
func (x *Exchange) verifier(endpoint *endpoint, from netip.Addr) verify.Verifier {
	return verify.Verifier{
		Validator:      &endpoint.validator,
		Directory:      x.directory,
		Room:           x.verifyingRoom,
		Now:            x.config.Now,
		From:           from,
		ClientAudience: x.config.ClientAssertionAudience,
	}
}

// decide goes by the request itself to tell whether there is a grant, so a grant
// that was not accepted can never pass for none.
func (x *Exchange) decide(request form.Request, proved *verify.Proved) (*policy.Permit, policy.Decision) {
	if request.Grant == nil {
		return policy.DecideClient(x.askedBy(proved.Client, request), x.directory)
	}
	return policy.DecideGrant(proved.Grant, x.askedBy(proved.Client, request), x.directory)
}

func (x *Exchange) askedBy(sender policy.Client, request form.Request) policy.Request {
	asked := policy.Request{Sender: sender, GrantType: request.GrantType(), Scope: request.Scope()}
	if x.config.UpstreamClient != nil && !sender.HasCredentials {
		asked.StandIn = x.config.UpstreamClient.ID
	}
	return asked
}

// withHints returns the first refusal of a decision, with its likely causes in the detail.
func withHints(decision policy.Decision) *oauth.Refusal {
	for _, check := range decision.Checks {
		if check.Refusal != nil {
			return check.Refusal.Because("%s", hint.Detail(check, decision))
		}
	}
	return nil
}

// deliver hands an admitted request off, forwards it, and guards the response.
func (x *Exchange) deliver(v visit, admitted *admission, request form.Request, record *Record) (*oauth.Refusal, error) {
	record.addHandOff(admitted.handOff)
	out, refused := handoff.Build(x.mode, request, admitted.handOff, v.target.upstreamPath, x.hops(v, record))
	if out.Spent {
		admitted.hold.Keep()
	}
	if refused != nil {
		record.addRelease(admitted.hold.Release(v.r.Context()))
		return refused, nil
	}
	if !v.target.hasHost(v.r.Host) && !x.warnedOfHost.Swap(true) {
		record.addWarning(otherHost(v.r, v.target))
	}
	if x.config.CheckHost {
		record.addNote(removeOtherHosts(out.Request.Header, v.target))
	}
	x.announce(out.Request, record)

	reply := upstream.Forward(v.w, upstream.Call{
		Outgoing: out, Next: v.next, Hold: admitted.hold,
		Guarded: request.Grant != nil, ErrorID: record.ID, Inspect: x.config.Inspect,
	})
	record.addReply(reply, upstream.ExplainReply(reply, out, admitted.handOff, x.setup))
	if reply.Token == nil {
		return reply.Refusal, reply.Err
	}

	// The hold stays whether the token is sent or withheld, because the token exists.
	guarded := answer.Guard(reply.Token, x.limitsOf(admitted.permit.Terms(), request))
	if guarded.Warning != "" && !x.warnedOfLifetime.Swap(true) {
		record.addWarning(guarded.Warning)
	}
	if !guarded.Allowed {
		reply.Token.Discard()
		return guarded.Refusal, nil
	}
	reply.Token.Send(guarded.Replacement)
	return nil, nil
}

// hops returns the way to the upstream for the requests that a mode makes of its own.
func (x *Exchange) hops(v visit, record *Record) handoff.Upstream {
	return func(w http.ResponseWriter, hop *http.Request) error {
		hop.RemoteAddr = v.r.RemoteAddr
		if x.config.PrepareHop != nil {
			hop = x.config.PrepareHop(w, hop, v.r)
		}
		x.announce(hop, record)
		err := v.next(w, hop)
		if err == nil {
			return nil
		}
		status, _ := x.config.Inspect(err)
		if upstream.IsRejection(status) {
			w.WriteHeader(status) // A later handler's own refusal is an answer.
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
	record.addReply(upstream.Reply{}, "") // This stands if a later handler panics.
}
