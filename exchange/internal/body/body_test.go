package body_test

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/body"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func tooLarge(got *xt.Result) *xt.Result {
	return got.Answered(http.StatusRequestEntityTooLarge, oauth.InvalidRequest, oauth.BodyTooLarge)
}

func chunked(body string) *http.Request {
	r := xt.NewRequest(st.Endpoint, body)
	r.ContentLength = -1
	return r
}

func TestMaxBody(t *testing.T) {
	for _, c := range []struct {
		name              string
		configured, limit int
	}{
		{"small", 4000, 4000},
		{"the largest that needs no room", body.Small, body.Small},
		{"the smallest that needs room", body.Small + 1, body.Small + 1},
		{"the default", 0, 1 << 20},
	} {
		check := func(t *testing.T, within, past *http.Request) {
			s := xt.New(t)
			s.MaxBody = int64(c.configured)
			st.Equal(t, "Connection", s.Do(within).Accepted().Header().Get("Connection"), "")
			st.Equal(t, "Connection", tooLarge(s.Do(past)).Header().Get("Connection"), "close")
		}
		t.Run(c.name+", with a length", func(t *testing.T) {
			past := xt.NewRequest(st.Endpoint, xt.Padded(c.limit+1))
			past.Body = io.NopCloser(iotest.ErrReader(errors.New("its length was known")))
			check(t, xt.NewRequest(st.Endpoint, xt.Padded(c.limit)), past)
		})
		t.Run(c.name+", chunked", func(t *testing.T) { check(t, chunked(xt.Padded(c.limit)), chunked(xt.Padded(c.limit+1))) })
	}
}

func TestABodyThatCannotBeRead(t *testing.T) {
	t.Run("broken off", func(t *testing.T) {
		r := xt.NewRequest(st.Endpoint, "a")
		r.Body = io.NopCloser(iotest.ErrReader(io.ErrUnexpectedEOF))
		xt.New(t).Do(r).Refused(oauth.InvalidRequest, oauth.BadRequest)
	})
	t.Run("limited by an earlier handler", func(t *testing.T) {
		r := xt.NewRequest(st.Endpoint, xt.Grant())
		r.Body = http.MaxBytesReader(nil, r.Body, 10)
		tooLarge(xt.New(t).Do(r))
	})
	t.Run("absent", func(t *testing.T) {
		r := xt.NewRequest(st.Endpoint, "")
		r.Body = nil
		st.Equal(t, "error", xt.New(t).Exchange().Serve(httptest.NewRecorder(), r, xt.Answering(http.StatusOK, "")), nil)
	})
}

// largest is a body of the default max_body, and overBudget more of them than fit at once.
const (
	largest    = 1 << 20
	overBudget = 52
)

func TestEveryEndingGivesTheRoomBack(t *testing.T) {
	for _, c := range []struct {
		name string
		send func(*xt.Sidecar)
	}{
		{"accepted", func(s *xt.Sidecar) { s.Post(xt.Padded(largest)).Accepted() }},
		{"too large", func(s *xt.Sidecar) { tooLarge(s.Do(chunked(xt.Padded(largest + 1)))) }},
		{"refused", func(s *xt.Sidecar) {
			s.Post("assertion=x&"+xt.Padded(largest-12)).Refused(oauth.InvalidRequest, oauth.RepeatedParameter)
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			for range overBudget {
				c.send(s)
			}
		})
	}
}

func TestNoRoomIsHeldWhileTheAnswerIsWritten(t *testing.T) {
	for _, c := range []struct {
		name string
		body func() string
	}{
		{"a grant", func() string { return xt.Padded(largest) }},
		{"no SAML", func() string { return strings.Repeat("a", largest) }},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, inFlight := xt.New(t), 0
			s.Upstream = func(w http.ResponseWriter, r *http.Request) error {
				if inFlight++; inFlight < overBudget {
					st.Equal(t, "status", s.Post(c.body()).Code, http.StatusOK)
				}
				return xt.Answering(http.StatusOK, xt.UsualJSON)(w, r)
			}
			st.Equal(t, "status", s.Post(c.body()).Code, http.StatusOK)
		})
	}
}

func TestALargeBodyWaitsBrieflyThenGets503(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := xt.New(t)
		s.Exchange()
		rest, stalled := io.Pipe() // which no deadline can break off
		for range overBudget {
			r := chunked("")
			r.Body = io.NopCloser(io.MultiReader(strings.NewReader(strings.Repeat("a", largest-1)), rest))
			go s.Do(r)
		}
		synctest.Wait()
		s.Post(xt.Padded(largest)).Unavailable(oauth.Overloaded)
		s.Post(xt.Padded(body.Small)).Accepted()
		st.Must(0, stalled.Close())
		time.Sleep(body.MaxRoomWait)
	})
}
