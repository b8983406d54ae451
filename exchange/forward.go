package exchange

import (
	"net/http"
	"net/http/httptrace"
	"sync/atomic"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/answer"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
)

// statusClientGone is what Caddy reports when the client hung up. It is no
// answer of the upstream, which may yet issue a token.
const statusClientGone = 499

// reply is what came of the token request. With none of token, refusal and err,
// the client has had the upstream's own response.
type reply struct {
	status  int // zero if the upstream gave no answer
	release release

	token   *answer.Interceptor // a success that is held back for the guard
	refusal *oauth.Refusal      // the upstream failed, and the client has had nothing
	err     error               // from next
}

// forward sends the token request on, and gives the claim back if no token can
// exist. With holdSuccess, it holds a success back; all else goes to the client.
func forward(w http.ResponseWriter, out *http.Request, next Next, claim claim, holdSuccess bool, inspect func(error) (int, bool)) reply {
	ctx := out.Context()
	var dialled atomic.Bool
	var connections atomic.Int32
	out = out.WithContext(httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GetConn: func(string) { dialled.Store(true) },
		GotConn: func(httptrace.GotConnInfo) { connections.Add(1) },
	}))
	var released release
	response := answer.Intercept(w, func(status int) bool {
		// Released before the client hears of it, since it may retry at once. If
		// the proxy tried twice, the first try may have issued a token.
		if isRejection(status) && connections.Load() <= 1 {
			released = claim.release(ctx)
		}
		return holdSuccess && isSuccess(status)
	})
	err := response.Run(out, next)
	switch {
	case response.Passed():
		return reply{status: response.Status(), release: released, err: err}
	case err == nil:
		return reply{status: response.Status(), token: response}
	}

	status, notSent := inspect(err)
	untouched := response.Status() == 0 && connections.Load() == 0 && ctx.Err() == nil
	if untouched && (notSent || dialled.Load() || isRejection(status)) {
		released = claim.release(ctx)
	}
	if response.Status() == 0 && isRejection(status) {
		return reply{status: status, release: released, err: err} // a later handler's own refusal, such as a rate limit
	}
	response.Discard()
	return reply{status: response.Status(), release: released, refusal: upstreamFailed(err, released.done)}
}

func upstreamFailed(cause error, released bool) *oauth.Refusal {
	advice := "the assertion may have been spent"
	if released {
		advice = "the assertion may be sent again"
	}
	return oauth.ServerError.Refuse(oauth.UpstreamFailed, "the authorization server did not answer; %s", advice).
		Because("the upstream did not answer: %v; is it running at the address in `reverse_proxy`?", cause)
}

func isSuccess(status int) bool   { return status/100 == 2 }
func isRejection(status int) bool { return status/100 == 4 && status != statusClientGone }
