package exchange

import (
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func guarded(t testing.TB, body string, headers ...string) *bench {
	b := newBench(t)
	b.issuer.Policy.Scopes, b.MaxTokenLifetime = []string{"read", "write"}, time.Hour
	b.upstream = answering(http.StatusOK, body, append(headers, "Set-Cookie", "a=b", "Content-Length", strconv.Itoa(len(body)))...)
	return b
}

func TestRefreshTokenIsRemoved(t *testing.T) {
	const (
		withToken = `{"access_token":"t", "refresh_token":"r","big":12345678901234567890123,"x":{"refresh_token": 1.50},"expires_in":"3600"}`
		without   = `{"access_token":"t","big":12345678901234567890123,"x":{"refresh_token": 1.50},"expires_in":"3600"}`
		form      = "access_token=t%20&expires_in=60&scope=read+write"
	)
	for name, c := range map[string]struct {
		body    string
		headers []string
		want    string
	}{
		"JSON":          {withToken, []string{"Etag", "x"}, without},
		"gzip":          {squeeze("gzip", withToken), []string{"Content-Encoding", "gzip"}, without},
		"deflate":       {squeeze("deflate", withToken), []string{"Content-Encoding", "Deflate"}, without},
		"gzip, no need": {squeeze("gzip", without), []string{"Content-Encoding", "gzip"}, without},
		"spellings":     {"\ufeff " + `{"refresh\u005ftoken":1,"Refresh_Token":2,"access_token":"t","expires_in":1,"refresh_token":3}`, nil, `{"access_token":"t","expires_in":1}`},
		"form":          {"refresh%5Ftoken=r&" + form + "\n", []string{"Content-Type", formType}, form},
		"its own error": {`{"error":"a","error_description":"b"}`, nil, `{"error":"a","error_description":"b"}`},
		"form as text":  {form + "&refresh_token=r", []string{"Content-Type", "text/plain; charset=utf-8"}, form},
		"untouched":     {`{ "access_token":"t", "expires_in" : 1e1, "scope": ["read"] }` + "\n", nil, `{ "access_token":"t", "expires_in" : 1e1, "scope": ["read"] }` + "\n"},
	} {
		t.Run(name, func(t *testing.T) {
			got := guarded(t, c.body, c.headers...).post(grant() + "&scope=read").accepted()
			equal(t, "body", got.Body.String(), c.want)
			header := got.Header()
			equal(t, "headers", header.Get("Content-Length")+header.Get("Content-Encoding")+header.Get("Etag")+header.Get("Set-Cookie"), strconv.Itoa(len(c.want))+"a=b")
		})
	}
	b := guarded(t, withToken)
	b.KeepRefreshToken = true
	equal(t, "kept", b.post(grant()).accepted().Body.String(), withToken)
	equal(t, "not a SAML grant", guarded(t, withToken).post(credentialsGrant+vouched()).accepted().Body.String(), withToken)
}

func TestATokenIsWithheld(t *testing.T) {
	huge := `{"access_token":"t","expires_in":1,"a":"` + strings.Repeat("a", maxHeld) + `"}`
	for _, c := range []struct {
		body    string
		headers []string
		want    validate.Reason
	}{
		{`{"access_token":"t","expires_in":1,"scope":"read admin"}`, nil, tokenScope},
		{`{"access_token":"t","expires_in":1,"scope":["read","admin"]}`, nil, tokenScope},
		{`{"access_token":"t","expires_in":1,"scope":"read","Scope":"admin"}`, nil, tokenScope},
		{"access_token=t&expires_in=1&scope=admin", []string{"Content-Type", formType}, tokenScope},
		{`{"access_token":"t","expires_in":3601}`, nil, tokenLifetime}, {`{"access_token":"t","expires_in":1,"expires_in":"1e99"}`, nil, tokenLifetime},
		{`{"access_token":"t","expires_in":0}`, nil, tokenLifetime}, {`{"access_token":"t","expires_in":"NaN"}`, nil, tokenLifetime}, {`{"access_token":"t","expires_in":null}`, nil, tokenLifetime}, {`{"access_token":"t"}`, nil, tokenLifetime},
		{`{}`, nil, tokenUnreadable}, {`{"error":"","data":{"refresh_token":"r"}}`, nil, tokenUnreadable},
		{`{"access_token":"t","expires_in":1,"scope":7}`, nil, tokenUnreadable}, {``, nil, tokenUnreadable}, {`[]`, nil, tokenUnreadable}, {`{"access_token":"t","expires_in":1}{}`, nil, tokenUnreadable},
		{"access_token=t&expires_in=1", []string{"Content-Type", "text/html"}, tokenUnreadable},
		{"expires_in=1", []string{"Content-Type", "text/plain"}, tokenUnreadable},
		{"access_token=t&expires_in=1&a=b;refresh_token=r", []string{"Content-Type", formType}, tokenUnreadable},
		{`{"access_token":"t","expires_in":1}`, []string{"Content-Encoding", "br"}, tokenUnreadable}, {`{"access_token":"t","expires_in":1}`, []string{"Content-Encoding", "gzip"}, tokenUnreadable},
		{huge, nil, tokenUnreadable}, {squeeze("gzip", `{"access_token":"t","expires_in":1}`+strings.Repeat(" ", maxHeld)), []string{"Content-Encoding", "gzip"}, tokenUnreadable},
	} {
		b, body := guarded(t, c.body, c.headers...), grant()
		header := b.post(body).answered(http.StatusBadGateway, serverError, c.want).Header()
		equal(t, "the upstream's headers", header.Get("Set-Cookie")+header.Get("Content-Length")+header.Get("Content-Encoding"), "")
		b.post(body).refused(invalidGrant, replayed)
	}

	b := newBench(t)
	b.upstream = func(http.ResponseWriter, *http.Request) error { return nil }
	equal(t, "nothing written", b.post(grant()).answered(http.StatusBadGateway, serverError, tokenUnreadable).record.UpstreamStatus, http.StatusOK)
	b.upstream = func(w http.ResponseWriter, _ *http.Request) error {
		_, _ = w.Write([]byte(usualJSON))
		_, err := w.Write(make([]byte, maxHeld))
		return err
	}
	b.post(grant()).answered(http.StatusBadGateway, serverError, tokenUnreadable)
	b.upstream = func(w http.ResponseWriter, r *http.Request) error {
		w.WriteHeader(http.StatusEarlyHints)
		w.(http.Flusher).Flush()
		return answering(http.StatusCreated, `{"refresh_token":"r","access_token":"t","scope":"any"}`)(w, r)
	}
	got := b.post(grant())
	equal(t, "a flush and a 1xx get nothing past", [...]any{got.Code, got.Flushed, got.Body.String()}, [...]any{http.StatusCreated, false, `{"access_token":"t","scope":"any"}`})
}

func TestAnErrorOfTheUpstreamIsStreamed(t *testing.T) {
	b := newBench(t)
	b.upstream = func(w http.ResponseWriter, _ *http.Request) error {
		w.WriteHeader(http.StatusBadRequest)
		return http.NewResponseController(w).Flush()
	}
	equal(t, "flushed", b.post(grant()).Flushed, true)
}

func TestPanicsThatAreNotOursToAnswer(t *testing.T) {
	for status, cause := range map[int]any{http.StatusOK: "a bug", http.StatusBadRequest: http.ErrAbortHandler} {
		b := newBench(t)
		b.upstream = func(w http.ResponseWriter, _ *http.Request) error {
			w.WriteHeader(status)
			panic(cause)
		}
		func() {
			defer func() { equal(t, "panic", recover(), cause) }()
			b.post(grant())
		}()
	}
}

func TestLongLivedTokensWarnOnce(t *testing.T) {
	b := newBench(t)
	for _, c := range []struct {
		seconds string
		warns   bool
	}{{"3900", false}, {"3901", true}, {"86400", false}} {
		b.upstream = answering(http.StatusOK, `{"access_token":"t","expires_in":`+c.seconds+`}`)
		equal(t, c.seconds, b.post(grant()).accepted().record.Warning != "", c.warns)
	}
}

func TestDiscovery(t *testing.T) {
	const address = "https://as.example.com/.well-known/openid-configuration"
	huge := `{"a":"` + strings.Repeat("a", maxHeld) + `"}`
	listed := `{ "grant_types_supported": ["` + samlGrant + `"] }`
	for document, want := range map[string]string{
		`{"n":1e400,"grant_types_supported":["a"],"z":1}`: `{"n":1e400,"grant_types_supported":["a","` + samlGrant + `"],"z":1}`,
		`{}`:   `{"grant_types_supported":["authorization_code","implicit","` + samlGrant + `"]}`,
		listed: listed, `{"grant_types_supported":1}`: `{"grant_types_supported":1}`, "<html>": "<html>", huge: huge,
	} {
		for _, target := range []string{address, "https://as.example.com/.well-known/oauth-authorization-server/t", "https://as.example.com/t/.well-known/openid-configuration"} {
			b := newBench(t)
			b.upstream = answering(http.StatusOK, document)
			got := b.get(target, "If-None-Match", "x")
			equal(t, "document", got.Body.String()+got.sent.Header.Get("If-None-Match") == want, true)
		}
	}
	b := newBench(t)
	b.upstream = answering(http.StatusOK, "{}")
	equal(t, "others", b.get(address+"x").Body.String()+b.do(newRequest(address, "")).Body.String(), "{}{}")
	b.upstream = answering(http.StatusNotFound, "{}")
	equal(t, "an error", b.get(address).Body.String(), "{}")
	b.upstream = func(http.ResponseWriter, *http.Request) error { return errors.ErrUnsupported }
	equal(t, "a failure", b.get(address).err, errors.ErrUnsupported)
	b = newBench(t)
	b.issuer.Policy.NoGrants, b.upstream = true, answering(http.StatusOK, "{}")
	equal(t, "no grants", b.get(address).Body.String(), "{}")
}

// FuzzGuard reads what gets past the guard as a client would.
func FuzzGuard(f *testing.F) {
	f.Add(`{"access_token":"t","refresh_token":"r","expires_in":60,"scope":"read"}`, false)
	f.Add("access_token=t&refresh_token=r&expires_in=60", true)
	body := grant()
	f.Fuzz(func(t *testing.T, response string, form bool) {
		got := guarded(t, response, "Content-Type", map[bool]string{true: formType, false: "application/json"}[form]).post(body)
		var token struct {
			Refresh any     `json:"refresh_token"`
			Scope   string  `json:"scope"`
			Seconds float64 `json:"expires_in"`
		}
		if got.Code != http.StatusOK {
			got.answered(http.StatusBadGateway, serverError, got.record.Reason)
			return
		}
		_ = json.Unmarshal(got.Body.Bytes(), &token)
		isForm := !strings.Contains(response, "{")
		if token.Refresh != nil || token.Seconds > 3600 || strings.Contains(token.Scope, "admin") || isForm && strings.Contains("&"+got.Body.String(), "&refresh_token=") {
			t.Fatalf("%q got past as %q", response, got.Body)
		}
	})
}
