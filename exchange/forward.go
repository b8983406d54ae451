package exchange

import (
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
)

// statusClientGone is what Caddy reports when the client hung up. It is no
// answer of the upstream, which may yet issue a token.
const statusClientGone = 499

// forward sends the rewritten request on, settles the claim, and answers the
// client. A refusal or an error that it returns has not been answered.
func (a *attempt) forward(w http.ResponseWriter, out *http.Request, next Next) (*refusal, error) {
	var dialled atomic.Bool
	var connections atomic.Int32
	out = out.WithContext(httptrace.WithClientTrace(out.Context(), &httptrace.ClientTrace{
		GetConn: func(string) { dialled.Store(true) },
		GotConn: func(httptrace.GotConnInfo) { connections.Add(1) },
	}))
	a.record.Outcome = outcomeUpstreamError
	response := intercept(w, func(status int) bool {
		a.record.UpstreamStatus = status
		// Released before the client hears of it, since it may retry at once. If
		// the proxy tried twice, the first try may have issued a token.
		if isRejection(status) && connections.Load() <= 1 {
			a.release()
		}
		if status/100 == 2 {
			a.record.Outcome = outcomeAccepted
		}
		return status/100 == 2 && a.grant != nil
	})
	err := response.run(out, next)
	switch {
	case response.passed:
		return nil, err
	case err == nil:
		return a.guard(response), nil
	}

	status, notSent := a.config.Inspect(err)
	untouched := response.status == 0 && connections.Load() == 0 && a.ctx.Err() == nil
	if untouched && (notSent || dialled.Load() || isRejection(status)) {
		a.release()
	}
	if response.status == 0 && isRejection(status) {
		a.record.UpstreamStatus = status
		return nil, err // a later handler's own refusal, such as a rate limit
	}
	response.discard()
	advice := "; the assertion may have been spent"
	if a.record.Released {
		advice = "; the assertion may be sent again"
	}
	return serverError.refuse(upstreamFailed, "the authorization server did not answer%s", advice).
		because("the upstream did not answer: %v; is it running at the address in `reverse_proxy`?", err), nil
}

func isRejection(status int) bool { return status/100 == 4 && status != statusClientGone }
