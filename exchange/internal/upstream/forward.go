// Package upstream sends the token request on, and words the upstream's errors for the operator.
package upstream

import (
	"net/http"
	"net/http/httptrace"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/answer"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/claim"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/redact"
)

// statusClientGone is what Caddy reports when the client hung up. It is no
// answer of the upstream, which may yet issue a token.
const statusClientGone = 499

// Reply is what came of the token request. With none of token, refusal and err,
// the client has had the upstream's own response.
type Reply struct {
	Status  int // zero if the upstream gave no answer
	Release claim.Release
	Said    answer.UpstreamError
	Note    string // what was done to keep our secrets out of it
	// byHandler is whether the status is a later handler's own refusal, such as a rate limit.
	byHandler bool

	Token   *answer.Interceptor // a success that is held back for the guard
	Refusal *oauth.Refusal      // the upstream failed, and the client has had nothing
	Err     error               // from next
}

// Forward sends the token request on, and gives the claim back if no token can
// exist. With guarded, it holds a success back; all else goes to the client, an
// error with errorID beside it, once nothing of ours is left in it.
func Forward(w http.ResponseWriter, out handoff.Outgoing, next handoff.Upstream, hold claim.Claim, guarded bool, errorID string, inspect func(error) (int, bool)) Reply {
	ctx := out.Request.Context()
	var sent tries
	var released claim.Release
	hiddenInError, hiddenInSuccess := sync.OnceValue(out.HiddenInError), sync.OnceValue(out.HiddenInSuccess)
	response := answer.Intercept(w, func(status int) bool {
		// Released before the client hears of it, since it may retry at once. If
		// the proxy tried twice, the first try may have issued a token.
		if IsRejection(status) && sent.count.Load() <= 1 {
			released = hold.Release(ctx)
		}
		if isSuccess(status) {
			return true
		}
		w.Header().Set(answer.ErrorIDHeader, errorID)
		// Only its body tells whether a 431 is an OAuth error.
		return !hiddenInError().None() || status == http.StatusRequestHeaderFieldsTooLarge
	}).Spilling(!guarded && hiddenInSuccess().None())
	err := response.Run(out.Request.WithContext(httptrace.WithClientTrace(ctx, sent.trace())), next)

	answered := Reply{Status: response.Status(), Release: released, Said: answer.ReadError(response, out.HiddenInLog), Err: err}
	hidden := hiddenInError
	if answered.IsSuccess() {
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
	if untouched && (notSent || sent.dialling.Load() || IsRejection(status)) {
		released = hold.Release(ctx)
	}
	// handle_errors may show the error to the caller.
	if response.Status() == 0 && IsRejection(status) && !hidden().In(err.Error()) {
		w.Header().Set(answer.ErrorIDHeader, errorID)
		return Reply{Status: status, Release: released, byHandler: true, Err: err}
	}
	response.Discard()
	// A server that leaves the request unread, as Node does, resets the connection after this status.
	if response.Status() == http.StatusRequestHeaderFieldsTooLarge {
		return Reply{Status: response.Status(), Release: released, Refusal: headersTooLarge(out.Request)}
	}
	cause := out.HiddenInLog().Cause(err)
	advice := noAnswerAdvice(out.Request, response.Status() == 0 && sent.count.Load() > 0)
	return Reply{Status: response.Status(), Release: released, Refusal: upstreamFailed(cause, released.Done, advice)}
}

// IsSuccess is false for an error that came with a status of success.
func (r Reply) IsSuccess() bool { return isSuccess(r.Status) && r.Said.Code == "" }

// settle decides what becomes of a response that was held back.
func (r Reply) settle(response *answer.Interceptor, sent *http.Request, hidden redact.Secrets, guarded bool, errorID string) Reply {
	switch {
	case r.IsSuccess():
		r.Note, r.Refusal = answer.ScreenSuccess(response, hidden)
	case r.Status == http.StatusRequestHeaderFieldsTooLarge && !r.Said.IsOAuth():
		r.Refusal = headersTooLarge(sent)
	default:
		response.Header().Set(answer.ErrorIDHeader, errorID)
		r.Note = answer.ScreenError(response, hidden, r.Said)
	}
	switch {
	case r.Refusal != nil:
		response.Discard()
	case isSuccess(r.Status) && guarded:
		r.Token = response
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
func IsRejection(status int) bool { return status/100 == 4 && status != statusClientGone }
