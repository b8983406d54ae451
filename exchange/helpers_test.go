package exchange

import (
	"crypto"
	"crypto/elliptic"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

const (
	macSecret = "thirty-two bytes of test secret!" //nolint:gosec // Made up for the test.
	revokeURL = "https://as.example.com/oauth/revoke"
	usualJSON = `{"access_token":"t","expires_in":300}`
)

// signed uses a MAC, which is quick; the algorithms are validate's to test.
func signed(d st.Draft) string { return st.Signing{Secret: macSecret}.Sign(d.XML()) }

func keysOf(identity *st.Identity) []validate.Key {
	return st.Must(validate.ParseKeys([]byte(identity.PEM())))
}

func macKeys() []validate.Key { return []validate.Key{st.Must(validate.NewSecret([]byte(macSecret)))} }

func grantOf(xml string) string {
	return "grant_type=" + url.QueryEscape(samlGrant) + "&assertion=" + st.Encode(xml)
}

func clientOf(xml string) string {
	return "client_assertion_type=" + url.QueryEscape(samlClient) + "&client_assertion=" + st.Encode(xml)
}

func grant() string { return grantOf(signed(st.Draft{})) }

// vouched is a client assertion from the issuer, for the client app.
func vouched() string { return clientOf(signed(st.Draft{Subject: "app"})) }

const credentialsGrant = "grant_type=client_credentials&"

func basic(user string) string {
	r := http.Request{Header: http.Header{}}
	r.SetBasicAuth(user, "secret")
	return r.Header.Get("Authorization")
}

// bench is an Exchange, built at first use, before an upstream that a test can replace.
type bench struct {
	Config
	issuer   *Issuer
	upstream Next
	x        *Exchange
	t        testing.TB
}

func newBench(t testing.TB) *bench {
	issuer := &Issuer{EntityID: st.Issuer, Trust: validate.Issuer{Keys: macKeys()}, Policy: Policy{Clients: []string{"app"}}}
	return &bench{t: t, issuer: issuer, upstream: answering(http.StatusOK, usualJSON), Config: Config{
		TokenEndpoints: []string{st.Endpoint}, ClientEndpoints: []string{revokeURL}, Issuers: []*Issuer{issuer},
		Validator: validate.Validator{ClockSkew: 2 * time.Minute}, Replay: replay.NewMemory(1000), Now: st.Noon,
	}}
}

func (b *bench) signing(mode Mode) *bench {
	b.Forward = Forward{Mode: mode, Keys: []crypto.Signer{st.EC(elliptic.P256()).Key}}
	return b
}

// answering is an upstream. headers are names and values in turn.
func answering(status int, body string, headers ...string) Next {
	return func(w http.ResponseWriter, _ *http.Request) error {
		for i := 0; i+1 < len(headers); i += 2 {
			w.Header().Set(headers[i], headers[i+1])
		}
		w.WriteHeader(status)
		_, err := io.WriteString(w, body)
		return err
	}
}

func (b *bench) exchange() *Exchange {
	if b.x == nil {
		b.x = st.Must(New(b.Config))
	}
	return b.x
}

// result is all that came of one request.
type result struct {
	*httptest.ResponseRecorder
	t         testing.TB
	record    Record
	announced bool          // OnForward was called
	sent      *http.Request // to the upstream, or nil
	text      string
	form      url.Values
	err       error
}

func newRequest(target, body string, headers ...string) *http.Request {
	r := httptest.NewRequest(http.MethodPost, target, strings.NewReader(body)) //nolint:noctx // Never sent.
	r.Header.Set("Content-Type", formType)
	for i := 0; i+1 < len(headers); i += 2 {
		if headers[i] == "Content-Type" {
			r.Header.Del(headers[i])
		}
		r.Header[headers[i]] = append(r.Header[headers[i]], strings.Split(headers[i+1], "\n")...)
	}
	return r
}

func (b *bench) post(body string, headers ...string) *result {
	return b.do(newRequest(st.Endpoint, body, headers...))
}

func (b *bench) do(r *http.Request) *result {
	got := &result{ResponseRecorder: httptest.NewRecorder(), t: b.t}
	got.Header().Set("Earlier", "kept")
	x := b.exchange()
	x.config.OnDone = func(_ *http.Request, record *Record) { got.record = *record }
	x.config.OnForward = func(*http.Request, *Record) { got.announced = true }
	got.err = x.Serve(got, r, func(w http.ResponseWriter, out *http.Request) error {
		got.sent, got.text = out, string(st.Must(io.ReadAll(out.Body)))
		got.form, _ = url.ParseQuery(got.text)
		return b.upstream(w, out)
	})
	return got
}

func (r *result) field(name string) string {
	var fields map[string]string
	_ = json.Unmarshal(r.Body.Bytes(), &fields)
	return fields[name]
}

func (r *result) accepted() *result {
	r.t.Helper()
	if r.Code != http.StatusOK || r.record.Outcome != "accepted" || r.sent == nil || !r.announced || r.err != nil {
		r.t.Fatalf("got %d %s, %+v, %v", r.Code, r.Body, r.record, r.err)
	}
	return r
}

func (r *result) answered(status int, code oauthError, reason validate.Reason) *result {
	r.t.Helper()
	outcome := map[bool]string{true: "refused", false: "failed"}[status < 500]
	if r.Code != status || r.field("error") != string(code) || r.record.Reason != reason || r.record.Outcome != outcome || r.err != nil {
		r.t.Fatalf("got %d %s, %+v, %v; want %d %s for %s", r.Code, r.Body, r.record, r.err, status, code, reason)
	}
	if r.field("error_id") != r.record.ID || r.Header().Get("Cache-Control") != "no-store" || r.Header().Get("Content-Type") != "application/json" ||
		r.Header().Get("Earlier") != "kept" || (r.Header().Get("Retry-After") != "") != (status == http.StatusServiceUnavailable) {
		r.t.Errorf("the error is %s with %v", r.Body, r.Header())
	}
	if r.sent != nil && status != http.StatusBadGateway {
		r.t.Errorf("the refused request reached the upstream")
	}
	return r
}

func (r *result) refused(code oauthError, reason validate.Reason) *result {
	r.t.Helper()
	return r.answered(http.StatusBadRequest, code, reason)
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %#v, want %#v", what, got, want)
	}
}

func contains(t testing.TB, text, want string) {
	t.Helper()
	if !strings.Contains(text, want) {
		t.Errorf("%q lacks %q", text, want)
	}
}
