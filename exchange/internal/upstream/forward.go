// Package upstream sends the token request on, and words the upstream's errors for the operator.
package upstream

import (
	"net/http"
	"net/http/httptrace"
	"sync"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/answer"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/claim"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/redact"
)

// statusClientGone is what Caddy reports when the client hung up. It is no
// answer of the upstream, which may yet issue a token.
const statusClientGone = 499

// Call is a token request on its way to the upstream.
type Call struct {
	handoff.Outgoing
	Next handoff.Upstream
	// Hold is released if no token can exist.
	Hold *claim.Hold
	// Guarded holds a success back for the guard.
	Guarded bool
	// ErrorID is sent beside an error of the upstream.
	ErrorID string
	// Inspect is exchange.Config.Inspect.
	Inspect func(error) (status int, notSent bool)
}

// Reply is what came of the token request. With none of Token, Refusal and Err,
// the client has had the upstream's own response.
type Reply struct {
	Status  int // zero if the upstream gave no answer
	Release claim.Release
	Said    answer.UpstreamError
	Note    string // what was done to keep our secrets out of the answer
	// byHandler is whether the status is a later handler's own refusal, such as a rate limit.
	byHandler bool

	Token   *answer.Interceptor // a success that is held back for the guard
	Refusal *oauth.Refusal      // the upstream failed, and the client has had nothing
	Err     error               // from Next
}

// IsSuccess is false for an error that came with a status of success.
func (r Reply) IsSuccess() bool { return isSuccess(r.Status) && r.Said.Code == "" }

// Forward sends the token request on. Any answer but a guarded success goes to the
// client, once nothing of ours is left in it.
func Forward(w http.ResponseWriter, call Call) Reply {
	ctx := call.Request.Context()
	var sent tries
	var released claim.Release
	hiddenInError := sync.OnceValue(call.HiddenInError)
	hiddenInSuccess := sync.OnceValue(call.HiddenInSuccess)

	holdsBack := func(status int) bool {
		// The hold is released before the client hears of the rejection, since the client
		// may retry at once. If the proxy tried twice, the first try may have issued a token.
		if IsRejection(status) && sent.count.Load() <= 1 {
			released = call.Hold.Release(ctx)
		}
		if isSuccess(status) {
			return true
		}
		w.Header().Set(answer.ErrorIDHeader, call.ErrorID)
		// Only its body tells whether a 431 is an OAuth error.
		return !hiddenInError().None() || status == http.StatusRequestHeaderFieldsTooLarge
	}
	needsNoLook := !call.Guarded && hiddenInSuccess().None()
	response := answer.Intercept(w, needsNoLook, holdsBack)
	traced := call.Request.WithContext(httptrace.WithClientTrace(ctx, sent.trace()))
	err := response.Run(traced, call.Next)

	reply := Reply{
		Status: response.Status(), Release: released, Said: answer.ReadError(response, call.HiddenInLog), Err: err,
	}
	var hidden redact.Secrets
	if reply.IsSuccess() {
		hidden = hiddenInSuccess()
	} else {
		hidden = hiddenInError()
	}
	answer.ScreenHeaders(w.Header(), hidden) // The trailers are among them by now.
	if response.Passed() {
		return reply
	}
	if err != nil {
		return call.fail(w, reply, response, &sent, hidden)
	}
	return call.settle(reply, response, hidden)
}

// settle decides what becomes of a response that was held back.
func (c Call) settle(reply Reply, response *answer.Interceptor, hidden redact.Secrets) Reply {
	switch {
	case reply.IsSuccess():
		reply.Note, reply.Refusal = answer.ScreenSuccess(response, hidden)
	case reply.Status == http.StatusRequestHeaderFieldsTooLarge && !reply.Said.IsOAuth():
		reply.Refusal = headersTooLarge(c.Request)
	default:
		response.Header().Set(answer.ErrorIDHeader, c.ErrorID)
		reply.Note = answer.ScreenError(response, hidden, reply.Said)
	}
	switch {
	case reply.Refusal != nil:
		response.Discard()
	case isSuccess(reply.Status) && c.Guarded:
		reply.Token = response
	default:
		response.Send(nil)
	}
	return reply
}

// fail decides what becomes of a call for which Next returned an error.
func (c Call) fail(
	w http.ResponseWriter, failed Reply, response *answer.Interceptor, sent *tries, hidden redact.Secrets,
) Reply {
	ctx := c.Request.Context()
	status, notSent := c.Inspect(failed.Err)
	unanswered := failed.Status == 0
	reply := Reply{Status: failed.Status, Release: failed.Release}

	// That no connection was counted proves nothing alone, since a transport need not
	// report any. So the hold is released only if the cause shows it too.
	noTrySeen := unanswered && sent.count.Load() == 0 && ctx.Err() == nil
	stoppedEarly := notSent || sent.dialling.Load() || IsRejection(status)
	if noTrySeen && stoppedEarly {
		reply.Release = c.Hold.Release(ctx)
	}

	// handle_errors may show the error to the caller, so one that quotes a secret stops here.
	if unanswered && IsRejection(status) && !hidden.In(failed.Err.Error()) {
		w.Header().Set(answer.ErrorIDHeader, c.ErrorID)
		return Reply{Status: status, Release: reply.Release, byHandler: true, Err: failed.Err}
	}
	response.Discard()
	// A server that leaves the request unread, as Node does, resets the connection after this status.
	if failed.Status == http.StatusRequestHeaderFieldsTooLarge {
		reply.Refusal = headersTooLarge(c.Request)
		return reply
	}
	advice := noAnswerAdvice(c.Request, unanswered && sent.count.Load() > 0)
	reply.Refusal = upstreamFailed(c.HiddenInLog().Cause(failed.Err), reply.Release.Done, advice)
	return reply
}

func headersTooLarge(sent *http.Request) *oauth.Refusal {
	const message = "the assertion's attributes or the request's headers are too large for the authorization server"
	return oauth.ServerError.Refuse(oauth.HeadersTooLarge, message).
		Because("the upstream answered 431: %s", headerAdvice(sent.Header))
}

func upstreamFailed(cause string, released bool, advice string) *oauth.Refusal {
	retry := "the assertion may have been spent"
	if released {
		retry = "the assertion may be sent again"
	}
	return oauth.ServerError.Refuse(oauth.UpstreamFailed, "the authorization server did not answer; %s", retry).
		Because("the upstream did not answer: %s; %s", cause, advice)
}

func isSuccess(status int) bool { return status/100 == 2 }

// IsRejection reports whether a status says that the request was turned down, so that no token exists.
func IsRejection(status int) bool { return status/100 == 4 && status != statusClientGone }
