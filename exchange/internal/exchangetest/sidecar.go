// Package exchangetest drives an Exchange through its public API, so that the
// tests of each step can see what the client, the upstream and the log get.
package exchangetest

import (
	"cmp"
	"context"
	"crypto"
	"crypto/elliptic"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Sidecar is an Exchange, built at first use, before an upstream that a test can replace.
type Sidecar struct {
	exchange.Config
	Issuer   *exchange.Issuer
	Upstream exchange.Next

	built *exchange.Exchange
	t     testing.TB
}

// New returns one that trusts the usual issuer, also for the client app.
func New(t testing.TB) *Sidecar {
	issuer := &exchange.Issuer{EntityID: st.Issuer, Trust: validate.Issuer{Keys: MACKeys()}, Policy: exchange.Policy{Clients: []string{"app"}}}
	return &Sidecar{t: t, Issuer: issuer, Upstream: Answering(http.StatusOK, UsualJSON), Config: exchange.Config{
		TokenEndpoints: []string{st.Endpoint}, ClientEndpoints: []string{RevokeURL}, Issuers: []*exchange.Issuer{issuer},
		Validator: validate.Validator{ClockSkew: 2 * time.Minute}, Replay: replay.NewMemory(1000), Now: st.Noon,
		OnForward: func(r *http.Request, _ *exchange.Record) { resultOf(r).Announced = true },
		OnDone:    func(r *http.Request, record *exchange.Record) { resultOf(r).Record = *record },
	}}
}

type resultKey struct{}

// resultOf returns the Result that Do is filling; or a spare one, for a test that calls Serve itself.
func resultOf(r *http.Request) *Result {
	result, _ := r.Context().Value(resultKey{}).(*Result)
	return cmp.Or(result, &Result{})
}

// Signing sets a mode, with a key to sign JWTs.
func (s *Sidecar) Signing(mode exchange.Mode) *Sidecar {
	s.Forward = exchange.Forward{Mode: mode, Keys: []crypto.Signer{st.EC(elliptic.P256()).Key}}
	return s
}

// Answering is an upstream. headers are names and values in turn.
func Answering(status int, body string, headers ...string) exchange.Next {
	return func(w http.ResponseWriter, _ *http.Request) error {
		for i := 0; i+1 < len(headers); i += 2 {
			w.Header().Set(headers[i], headers[i+1])
		}
		w.WriteHeader(status)
		_, err := io.WriteString(w, body)
		return err
	}
}

// Exchange returns the Exchange. Later changes to the Config have no effect.
func (s *Sidecar) Exchange() *exchange.Exchange {
	if s.built == nil {
		s.built = st.Must(exchange.New(s.Config))
	}
	return s.built
}

// Post sends a form to the token endpoint.
func (s *Sidecar) Post(body string, headers ...string) *Result {
	return s.Do(NewRequest(st.Endpoint, body, headers...))
}

// Get fetches a URL.
func (s *Sidecar) Get(target string, headers ...string) *Result {
	r := NewRequest(target, "", headers...)
	r.Method = http.MethodGet
	return s.Do(r)
}

// Do serves a request, for which an earlier handler has set a response header.
func (s *Sidecar) Do(r *http.Request) *Result {
	got := &Result{ResponseRecorder: httptest.NewRecorder(), t: s.t}
	got.Header().Set("Earlier", "kept")
	r = r.WithContext(context.WithValue(r.Context(), resultKey{}, got))
	got.Err = s.Exchange().Serve(got, r, func(w http.ResponseWriter, out *http.Request) error {
		got.Sent, got.Text = out, string(st.Must(io.ReadAll(out.Body)))
		got.Form, _ = url.ParseQuery(got.Text)
		out.Body = io.NopCloser(strings.NewReader(got.Text))
		return s.Upstream(w, out)
	})
	return got
}
