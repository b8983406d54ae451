package exchange

import (
	"net/http"
	"net/http/httptrace"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/answer"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/redact"
)

// statusClientGone is what Caddy reports when the client hung up. It is no
// answer of the upstream, which may yet issue a token.
const statusClientGone = 499

// reply is what came of the token request. With none of token, refusal and err,
// the client has had the upstream's own response.
type reply struct {
	status  int // zero if the upstream gave no answer
	release release
	said    answer.UpstreamError
	note    string // what was done to keep our secrets out of it
	// byHandler is whether the status is a later handler's own refusal, such as a rate limit.
	byHandler bool

	token   *answer.Interceptor // a success that is held back for the guard
	refusal *oauth.Refusal      // the upstream failed, and the client has had nothing
	err     error               // from next
}

// forward sends the token request on, and gives the claim back if no token can
// exist. With guarded, it holds a success back; all else goes to the client, an
// error with errorID beside it, once nothing of ours is left in it.
func forward(w http.ResponseWriter, out handoff.Outgoing, next Next, claim claim, guarded bool, errorID string, inspect func(error) (int, bool)) reply {
	ctx := out.Request.Context()
	var sent tries
	var released release
	hiddenInError, hiddenInSuccess := sync.OnceValue(out.HiddenInError), sync.OnceValue(out.HiddenInSuccess)
	response := answer.Intercept(w, func(status int) bool {
		// Released before the client hears of it, since it may retry at once. If
		// the proxy tried twice, the first try may have issued a token.
		if isRejection(status) && sent.count.Load() <= 1 {
			released = claim.release(ctx)
		}
		if isSuccess(status) {
			return true
		}
		w.Header().Set(answer.ErrorIDHeader, errorID)
		// Only its body tells whether a 431 is an OAuth error.
		return !hiddenInError().None() || status == http.StatusRequestHeaderFieldsTooLarge
	}).Spilling(!guarded && hiddenInSuccess().None())
	err := response.Run(out.Request.WithContext(httptrace.WithClientTrace(ctx, sent.trace())), next)

	answered := reply{status: response.Status(), release: released, said: answer.ReadError(response, out.HiddenInLog), err: err}
	hidden := hiddenInError
	if answered.isSuccess() {
		hidden = hiddenInSuccess
	}
	answer.ScreenHeaders(w.Header(), hidden()) // the trailers are among them by now
	if response.Passed() {
		return answered
	}
	if err == nil {
		return answered.settle(response, out.Request, hidden(), guarded, errorID)
	}

	status, notSent := inspect(err)
	untouched := response.Status() == 0 && sent.count.Load() == 0 && ctx.Err() == nil
	if untouched && (notSent || sent.dialling.Load() || isRejection(status)) {
		released = claim.release(ctx)
	}
	// handle_errors may show the error to the caller.
	if response.Status() == 0 && isRejection(status) && !hidden().In(err.Error()) {
		w.Header().Set(answer.ErrorIDHeader, errorID)
		return reply{status: status, release: released, byHandler: true, err: err}
	}
	response.Discard()
	// A server that leaves the request unread, as Node does, resets the connection after this status.
	if response.Status() == http.StatusRequestHeaderFieldsTooLarge {
		return reply{status: response.Status(), release: released, refusal: headersTooLarge(out.Request)}
	}
	cause := out.HiddenInLog().Cause(err)
	advice := noAnswerAdvice(out.Request, response.Status() == 0 && sent.count.Load() > 0)
	return reply{status: response.Status(), release: released, refusal: upstreamFailed(cause, released.done, advice)}
}

// isSuccess is false for an error that came with a status of success.
func (r reply) isSuccess() bool { return isSuccess(r.status) && r.said.Code == "" }

// settle decides what becomes of a response that was held back.
func (r reply) settle(response *answer.Interceptor, sent *http.Request, hidden redact.Secrets, guarded bool, errorID string) reply {
	switch {
	case r.isSuccess():
		r.note, r.refusal = answer.ScreenSuccess(response, hidden)
	case r.status == http.StatusRequestHeaderFieldsTooLarge && !r.said.IsOAuth():
		r.refusal = headersTooLarge(sent)
	default:
		response.Header().Set(answer.ErrorIDHeader, errorID)
		r.note = answer.ScreenError(response, hidden, r.said)
	}
	switch {
	case r.refusal != nil:
		response.Discard()
	case isSuccess(r.status) && guarded:
		r.token = response
	default:
		response.Send(nil)
	}
	return r
}

// tries follows the requests that later handlers make with our request's context.
type tries struct {
	// count is how often the token request may have been sent.
	count atomic.Int32
	// dialling is whether the last connection that was asked for never came.
	dialling atomic.Bool
	hasBody  atomic.Bool
}

// trace counts every connection, and takes back one whose request turns out to
// have no body: that is another handler's own, such as forward_auth's.
func (t *tries) trace() *httptrace.ClientTrace {
	return &httptrace.ClientTrace{
		GetConn: func(string) { t.dialling.Store(true) },
		GotConn: func(httptrace.GotConnInfo) {
			t.dialling.Store(false)
			t.hasBody.Store(false)
			t.count.Add(1)
		},
		WroteHeaderField: func(name string, values []string) {
			if announcesBody(name, values) {
				t.hasBody.Store(true)
			}
		},
		WroteHeaders: func() {
			if !t.hasBody.Swap(true) {
				t.count.Add(-1)
			}
		},
	}
}

// announcesBody reads a header field. HTTP/2 needs neither a length nor chunks,
// but has the method among its fields.
func announcesBody(name string, values []string) bool {
	return strings.EqualFold(name, "Content-Length") || strings.EqualFold(name, "Transfer-Encoding") ||
		name == ":method" && !slices.Contains(values, http.MethodGet)
}

func headersTooLarge(sent *http.Request) *oauth.Refusal {
	return oauth.ServerError.Refuse(oauth.HeadersTooLarge, "the assertion's attributes or the request's headers are too large for the authorization server").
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

func isSuccess(status int) bool   { return status/100 == 2 }
func isRejection(status int) bool { return status/100 == 4 && status != statusClientGone }
