package answer_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/answer"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func post(t *testing.T, upstream exchange.Next) *xt.Result {
	s := xt.New(t)
	s.Upstream = upstream
	return s.Post(xt.Grant())
}

func TestASuccessIsHeldBack(t *testing.T) {
	t.Run("when nothing is written", func(t *testing.T) {
		got := post(t, func(http.ResponseWriter, *http.Request) error { return nil }).Failed(oauth.TokenUnreadable)
		st.Equal(t, "status", got.Record.UpstreamStatus, http.StatusOK)
	})
	t.Run("when a later write is too much", func(t *testing.T) {
		post(t, func(w http.ResponseWriter, _ *http.Request) error {
			_, _ = w.Write([]byte(xt.UsualJSON))
			_, err := w.Write(make([]byte, answer.MaxHeld))
			return err
		}).Failed(oauth.TokenUnreadable)
	})
	t.Run("past a flush and a 1xx", func(t *testing.T) {
		got := post(t, func(w http.ResponseWriter, r *http.Request) error {
			w.WriteHeader(http.StatusEarlyHints)
			w.(http.Flusher).Flush()
			return xt.Answering(http.StatusCreated, `{"refresh_token":"r","access_token":"t","scope":"any"}`)(w, r)
		})
		st.Equal(t, "response", [...]any{got.Code, got.Flushed, got.Body.String()}, [...]any{http.StatusCreated, false, `{"access_token":"t","scope":"any"}`})
	})
}

func TestAnErrorOfTheUpstreamIsStreamed(t *testing.T) {
	got := post(t, func(w http.ResponseWriter, _ *http.Request) error {
		w.WriteHeader(http.StatusBadRequest)
		return http.NewResponseController(w).Flush()
	})
	st.Equal(t, "flushed", got.Flushed, true)
}

func TestPanicsThatAreNotOursToAnswer(t *testing.T) {
	for _, c := range []struct {
		name       string
		status     int
		cause      any
		wantStatus int // in the record
	}{
		{"a bug in a later handler", http.StatusOK, "a bug", 0},
		{"a response that broke off on its way to the client", http.StatusBadRequest, http.ErrAbortHandler, http.StatusBadRequest},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, logged := xt.New(t), ""
			s.OnDone = func(_ *http.Request, record *exchange.Record) {
				logged = fmt.Sprint(record.Outcome, record.UpstreamStatus)
			}
			s.Upstream = func(w http.ResponseWriter, _ *http.Request) error {
				w.WriteHeader(c.status)
				panic(c.cause)
			}
			defer func() {
				st.Equal(t, "panic", recover(), c.cause)
				st.Equal(t, "record", logged, fmt.Sprint("upstream_error", c.wantStatus))
			}()
			s.Post(xt.Grant())
		})
	}
}
