package exchange_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptrace"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

type proxyError struct {
	status  int
	notSent bool
}

func (proxyError) Error() string { return "proxy" }

func inspectProxyError(err error) (int, bool) {
	known, _ := errors.AsType[proxyError](err)
	return known.status, known.notSent
}

// proxy imitates one that asks for some connections, gets some, and goes on as then.
func proxy(asked, got int, then exchange.Next) exchange.Next {
	return func(w http.ResponseWriter, r *http.Request) error {
		trace := httptrace.ContextClientTrace(r.Context())
		for range asked {
			trace.GetConn("")
		}
		for range got {
			trace.GotConn(httptrace.GotConnInfo{})
		}
		return then(w, r)
	}
}

// sending imitates a handler that sends one request with this header field, and goes on as then.
func sending(name, value string, then exchange.Next) exchange.Next {
	return proxy(1, 1, func(w http.ResponseWriter, r *http.Request) error {
		trace := httptrace.ContextClientTrace(r.Context())
		trace.WroteHeaderField(name, []string{value})
		trace.WroteHeaders()
		return then(w, r)
	})
}

func forwardAuth(then exchange.Next) exchange.Next { return sending("Host", "auth", then) }
func posting(then exchange.Next) exchange.Next     { return sending("Content-Length", "99", then) }

// breakingOff answers, and then panics as the proxy does when the upstream resets the connection.
func breakingOff(answer exchange.Next) exchange.Next {
	return func(w http.ResponseWriter, r *http.Request) error {
		_ = answer(w, r)
		panic(http.ErrAbortHandler)
	}
}

func TestReleaseOnlyWhenNoTokenCanExist(t *testing.T) {
	fail := func(status int, notSent bool) exchange.Next {
		return func(http.ResponseWriter, *http.Request) error { return proxyError{status, notSent} }
	}
	breakOff := breakingOff(xt.Answering(http.StatusOK, `{"access_`, "Set-Cookie", "a=b"))
	for _, c := range []struct {
		name     string
		upstream exchange.Next
		status   int // 0: the error is left to the server
		released bool
	}{
		{"400", proxy(1, 1, xt.Answering(400, "no")), 400, true},
		{"401", xt.Answering(401, "no"), 401, true},
		{"400 on a second try", proxy(2, 2, xt.Answering(400, "no")), 400, false},
		{"400 behind forward_auth", forwardAuth(posting(xt.Answering(400, "no"))), 400, true},
		{"400 behind forward_auth over HTTP/2", sending(":method", "GET", posting(xt.Answering(400, "no"))), 400, true},
		{"400 on a second try behind forward_auth", forwardAuth(posting(posting(xt.Answering(400, "no")))), 400, false},
		{"400 after a chunked try", sending("Transfer-Encoding", "chunked", posting(xt.Answering(400, "no"))), 400, false},
		{"400 after a try over HTTP/2", sending(":method", "POST", posting(xt.Answering(400, "no"))), 400, false},
		{"dial error behind forward_auth", forwardAuth(proxy(1, 0, fail(502, true))), 502, true},
		{"timeout behind forward_auth", forwardAuth(posting(fail(504, false))), 502, false},
		{"unknown transport behind forward_auth", forwardAuth(fail(502, false)), 502, false},
		{"503", posting(xt.Answering(503, "no")), 503, false},
		{"500", xt.Answering(500, "no"), 500, false},
		{"redirect", xt.Answering(307, "no"), 307, false},
		{"client hung up", xt.Answering(499, "no"), 499, false},
		{"dial error", fail(502, true), 502, true},
		{"failed handshake", proxy(1, 0, fail(502, false)), 502, true},
		{"dial error on a retry", proxy(2, 1, fail(502, true)), 502, false},
		{"timeout", proxy(1, 1, fail(504, false)), 502, false},
		{"unknown transport", fail(502, false), 502, false},
		{"broken off", proxy(1, 0, breakOff), 502, false},
		{"a later handler's 429", fail(429, false), 0, true},
		{"a 4xx error once sent", proxy(1, 1, fail(404, false)), 0, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, body := xt.New(t), xt.Grant()+"&"+xt.Client()
			s.Upstream = c.upstream
			s.Inspect = inspectProxyError
			switch got := s.Post(body); c.status {
			case 0:
				st.Equal(t, "left to the server", got.Err != nil && got.Body.Len() == 0 && got.Record.UpstreamStatus/100 == 4, true)
			case http.StatusBadGateway:
				got.Failed(oauth.UpstreamFailed)
				st.Equal(t, "cookie", got.Header().Get("Set-Cookie"), "")
				st.Contains(t, got.Field("error_description"), map[bool]string{true: "sent again", false: "spent"}[c.released])
			default:
				st.Equal(t, "passed", [...]any{got.Code, got.Record.UpstreamStatus, got.Body.String(), got.Record.Outcome}, [...]any{c.status, c.status, "no", "upstream_error"})
			}
			if s.Upstream = xt.Answering(http.StatusOK, xt.UsualJSON); c.released {
				s.Post(body).Accepted()
			}
			s.Post(body).Refused(oauth.InvalidClient, oauth.Replayed)
		})
	}
	t.Run("client hung up during the dial", func(t *testing.T) {
		s, body := xt.New(t), xt.Grant()
		ctx, hangUp := context.WithCancel(t.Context())
		s.Upstream = proxy(1, 0, func(http.ResponseWriter, *http.Request) error { hangUp(); return ctx.Err() })
		s.Do(xt.NewRequest(st.Endpoint, body).WithContext(ctx))
		s.Post(body).Refused(oauth.InvalidGrant, oauth.Replayed)
	})
}
