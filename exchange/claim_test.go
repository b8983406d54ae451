package exchange

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func TestOnlyAGoodRequestSpends(t *testing.T) {
	b := newBench(t)
	b.issuer.Policy.Scopes = []string{"read"}
	xml, client := signed(st.Draft{ID: "_a"}), vouched()
	b.post(grantOf(st.Edit(xml, "alice", "admin"))+"&"+client).refused(invalidGrant, validate.BadSignature)
	b.post(grantOf(xml)+"&scope=write&"+client).refused(invalidScope, scopeNotGranted)
	b.post(grantOf(xml)).accepted()
	b.post(grantOf(xml+" ")+"&"+client).refused(invalidGrant, replayed)
	b.post(grantOf(signed(st.Draft{ID: "_a", Subject: "bob"}))).refused(invalidGrant, replayed)
	b.post(credentialsGrant + client).accepted()
	unspent := grant()
	b.post(unspent+"&"+client).refused(invalidClient, replayed)
	b.post(unspent).accepted()
}

func TestTheClaimOutlastsEveryConfirmation(t *testing.T) {
	b, now := newBench(t), st.Noon()
	b.Now = func() time.Time { return now }
	window := func(from, until time.Duration) string {
		return st.Confirmation("", `NotBefore="`+st.Stamp(now.Add(from))+`" NotOnOrAfter="`+st.Stamp(now.Add(until))+`" Recipient="`+st.Endpoint+`"`)
	}
	body := grantOf(signed(st.Draft{Lifetime: time.Hour, Confirmations: window(0, time.Minute) + window(50*time.Minute, time.Hour)}))
	b.post(body).accepted()
	now = now.Add(61 * time.Minute)
	contains(t, b.post(body).refused(invalidGrant, replayed).record.Detail, "used before")
}

func TestAcceptReuse(t *testing.T) {
	b := newBench(t)
	b.issuer.AcceptReuse = true
	again, once := grant(), grantOf(signed(st.Draft{Conditions: "<saml:OneTimeUse/>"}))
	b.post(once).accepted()
	b.post(once).refused(invalidGrant, replayed)
	b.exchange().config.Replay = nil // reuse needs no store
	b.post(again).accepted()
	b.post(again).accepted()
	b.upstream = answering(http.StatusBadRequest, "")
	equal(t, "status", b.post(again).Code, http.StatusBadRequest)
}

type proxyError struct {
	status  int
	notSent bool
}

func (proxyError) Error() string { return "proxy" }

// proxy imitates one that asks for some connections, gets some, and goes on as then.
func proxy(asked, got int, then Next) Next {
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

func TestReleaseOnlyWhenNoTokenCanExist(t *testing.T) {
	fail := func(status int, notSent bool) Next {
		return func(http.ResponseWriter, *http.Request) error { return proxyError{status, notSent} }
	}
	breakOff := func(w http.ResponseWriter, r *http.Request) error {
		_ = answering(http.StatusOK, `{"access_`, "Set-Cookie", "a=b")(w, r)
		panic(http.ErrAbortHandler)
	}
	for name, c := range map[string]struct {
		upstream Next
		status   int // 0: the error is left to the server
		released bool
	}{
		"400":                   {proxy(1, 1, answering(400, "no")), 400, true},
		"401":                   {answering(401, "no"), 401, true},
		"400 on a second try":   {proxy(2, 2, answering(400, "no")), 400, false},
		"500":                   {answering(500, "no"), 500, false},
		"redirect":              {answering(307, "no"), 307, false},
		"client hung up":        {answering(499, "no"), 499, false},
		"dial error":            {fail(502, true), 502, true},
		"failed handshake":      {proxy(1, 0, fail(502, false)), 502, true},
		"dial error on a retry": {proxy(2, 1, fail(502, true)), 502, false},
		"timeout":               {proxy(1, 1, fail(504, false)), 502, false},
		"unknown transport":     {fail(502, false), 502, false},
		"broken off":            {proxy(1, 0, breakOff), 502, false},
		"a later handler's 429": {fail(429, false), 0, true},
		"a 4xx error once sent": {proxy(1, 1, fail(404, false)), 0, false},
	} {
		t.Run(name, func(t *testing.T) {
			b, body := newBench(t), grant()+"&"+vouched()
			b.upstream = c.upstream
			b.Inspect = func(err error) (int, bool) {
				known, _ := errors.AsType[proxyError](err)
				return known.status, known.notSent
			}
			switch got := b.post(body); c.status {
			case 0:
				equal(t, "left to the server", got.err != nil && got.Body.Len() == 0 && got.record.UpstreamStatus/100 == 4, true)
			case http.StatusBadGateway:
				got.answered(c.status, serverError, upstreamFailed)
				equal(t, "cookie", got.Header().Get("Set-Cookie"), "")
				contains(t, got.field("error_description"), map[bool]string{true: "sent again", false: "spent"}[c.released])
			default:
				equal(t, "passed", [...]any{got.Code, got.record.UpstreamStatus, got.Body.String(), got.record.Outcome}, [...]any{c.status, c.status, "no", "upstream_error"})
			}
			if b.upstream = answering(http.StatusOK, usualJSON); c.released {
				b.post(body).accepted()
			}
			b.post(body).refused(invalidClient, replayed)
		})
	}

	b, body := newBench(t), grant()
	ctx, hangUp := context.WithCancel(t.Context())
	b.upstream = proxy(1, 0, func(http.ResponseWriter, *http.Request) error { hangUp(); return ctx.Err() })
	b.do(newRequest(st.Endpoint, body).WithContext(ctx))
	b.post(body).refused(invalidGrant, replayed)
}

// flaky is a store that takes claims but may answer too late, or not release.
type flaky struct {
	replay.Store
	late, stuck atomic.Bool
	releases    atomic.Int32
}

func (f *flaky) Claim(ctx context.Context, c *replay.Claim) error {
	err := f.Store.Claim(ctx, c)
	if f.late.Load() {
		<-ctx.Done()
		return ctx.Err()
	}
	return err
}

func (f *flaky) Release(ctx context.Context, c *replay.Claim) error {
	defer f.releases.Add(1)
	if f.stuck.Load() || ctx.Err() != nil {
		return errors.New("stuck")
	}
	return f.Store.Release(ctx, c)
}

func TestAStoreThatFails(t *testing.T) {
	b, body := newBench(t), grant()
	store := &flaky{Store: b.Replay}
	b.Replay, b.ReplayTimeout = store, 50*time.Millisecond
	store.late.Store(true)
	equal(t, "counted", b.post(body).answered(http.StatusServiceUnavailable, unavailable, replayUnavailable).record.StoreFailed, true)
	equal(t, "no SAML", b.post("grant_type=password").Code, http.StatusOK)
	st.Eventually(t, "the unanswered claim to be given back", func() bool { return store.releases.Load() == 1 })
	store.late.Store(false)

	store.stuck.Store(true)
	b.upstream = answering(http.StatusBadRequest, "")
	if record := b.post(body).record; record.Released || !record.StoreFailed || len(record.Notes) != 1 {
		t.Errorf("%+v", record)
	}
	b.post(body).refused(invalidGrant, replayed)
}
