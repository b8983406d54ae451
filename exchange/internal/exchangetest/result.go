package exchangetest

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Result is all that came of one request.
type Result struct {
	*httptest.ResponseRecorder
	Record    exchange.Record
	Announced bool  // OnForward was called
	Err       error // from Serve

	// Sent is the request to the upstream, or nil. Text and Form are its body.
	Sent *http.Request
	Text string
	Form url.Values

	t testing.TB
}

// Field returns a member of the response's JSON.
func (r *Result) Field(name string) string {
	var fields map[string]string
	_ = json.Unmarshal(r.Body.Bytes(), &fields)
	return fields[name]
}

// Accepted requires that the upstream was asked, and its success passed on.
func (r *Result) Accepted() *Result {
	r.t.Helper()
	if r.Code != http.StatusOK || r.Record.Outcome != "accepted" || r.Sent == nil || !r.Announced || r.Err != nil {
		r.t.Fatalf("got %d %s, %+v, %v", r.Code, r.Body, r.Record, r.Err)
	}
	return r
}

// Answered requires a well-formed OAuth error of our own.
func (r *Result) Answered(status int, code oauth.Code, reason validate.Reason) *Result {
	r.t.Helper()
	outcome := map[bool]string{true: "refused", false: "failed"}[status < 500]
	if r.Code != status || r.Field("error") != string(code) || r.Record.Reason != reason || r.Record.Outcome != outcome || r.Err != nil {
		r.t.Fatalf("got %d %s, %+v, %v; want %d %s for %s", r.Code, r.Body, r.Record, r.Err, status, code, reason)
	}
	if r.Field("error_id") != r.Record.ID || r.Header().Get("Cache-Control") != "no-store" || r.Header().Get("Content-Type") != "application/json" ||
		r.Header().Get("Earlier") != "kept" || (r.Header().Get("Retry-After") != "") != (status == http.StatusServiceUnavailable) {
		r.t.Errorf("the error is %s with %v", r.Body, r.Header())
	}
	if r.Sent != nil && status != http.StatusBadGateway {
		r.t.Errorf("the refused request reached the upstream")
	}
	return r
}

// Refused is Answered with a 400.
func (r *Result) Refused(code oauth.Code, reason validate.Reason) *Result {
	r.t.Helper()
	return r.Answered(http.StatusBadRequest, code, reason)
}

// Unavailable is Answered with a 503.
func (r *Result) Unavailable(reason validate.Reason) *Result {
	r.t.Helper()
	return r.Answered(http.StatusServiceUnavailable, oauth.Unavailable, reason)
}

// Failed is Answered with a 502.
func (r *Result) Failed(reason validate.Reason) *Result {
	r.t.Helper()
	return r.Answered(http.StatusBadGateway, oauth.ServerError, reason)
}
