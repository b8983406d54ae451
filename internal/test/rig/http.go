package rig

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

// The types of RFC 7522.
const (
	GrantType  = "urn:ietf:params:oauth:grant-type:saml2-bearer"
	ClientType = "urn:ietf:params:oauth:client-assertion-type:saml2-bearer"
)

// Client keeps a connection for each of many callers, and asks for no compression.
var Client = &http.Client{
	Timeout:       30 * time.Second,
	Transport:     &http.Transport{MaxIdleConnsPerHost: 128, DisableCompression: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Reply is a whole response, with its trailers among the headers. Its Status is
// zero if there was none.
type Reply struct {
	Status int
	Header http.Header
	Body   string
}

// Field returns a member of a JSON body as text, or "".
func (r Reply) Field(name string) string {
	var fields map[string]any
	if json.Unmarshal([]byte(r.Body), &fields) != nil || fields[name] == nil {
		return ""
	}
	return fmt.Sprint(fields[name])
}

// Token requires a success, and returns its access token.
func (r Reply) Token(t testing.TB) string {
	t.Helper()
	if r.Status != http.StatusOK || r.Field("access_token") == "" {
		t.Fatalf("no token: %d %s", r.Status, r.Body)
	}
	return r.Field("access_token")
}

// Send makes a request. headers are names and values in turn.
func Send(ctx context.Context, client *http.Client, method, address, body string, headers ...string) Reply {
	request := st.Must(http.NewRequestWithContext(ctx, method, address, strings.NewReader(body)))
	if body != "" {
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	for i := 0; i+1 < len(headers); i += 2 {
		request.Header[headers[i]] = []string{headers[i+1]}
	}
	request.Host = cmp.Or(request.Header.Get("Host"), request.Host)
	response, err := client.Do(request)
	if err != nil {
		return Reply{Body: err.Error()}
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return Reply{Body: err.Error()}
	}
	maps.Copy(response.Header, response.Trailer)
	return Reply{response.StatusCode, response.Header, string(text)}
}

// Post sends a form.
func Post(t testing.TB, address, form string, headers ...string) Reply {
	return Send(t.Context(), Client, http.MethodPost, address, form, headers...)
}

// Get fetches a URL.
func Get(t testing.TB, address string, headers ...string) Reply {
	return Send(t.Context(), Client, http.MethodGet, address, "", headers...)
}

// Basic is the value of an Authorization header.
func Basic(user, password string) string {
	request := http.Request{Header: http.Header{}}
	request.SetBasicAuth(url.QueryEscape(user), url.QueryEscape(password))
	return request.Header.Get("Authorization")
}

// Grant is the form that presents signed XML as a grant.
func Grant(xml string) string {
	return "grant_type=" + url.QueryEscape(GrantType) + "&assertion=" + st.Encode(xml)
}

// ClientAssertion is the part of a form that presents signed XML as the client's.
func ClientAssertion(xml string) string {
	return "client_assertion_type=" + url.QueryEscape(ClientType) + "&client_assertion=" + st.Encode(xml)
}

// Fresh is a new assertion of samltest's IdP, issued now.
func Fresh(d st.Draft) string {
	d.Now = time.Now()
	return st.Sign(d.XML())
}

// Seen is a request as the upstream got it.
type Seen struct {
	*http.Request
	Text string
}

// Upstream gives a token to whoever asks, and remembers what it was sent.
type Upstream struct {
	*httptest.Server
	mu     sync.Mutex
	seen   []Seen
	tokens map[string]int
}

// NewUpstream starts one. before, unless nil, may answer in its place by returning true.
func NewUpstream(t testing.TB, before func(http.ResponseWriter, *http.Request) bool) *Upstream {
	u := &Upstream{tokens: map[string]int{}}
	u.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		u.mu.Lock()
		u.seen = append(u.seen, Seen{r, string(body)})
		u.mu.Unlock()
		if before != nil && before(w, r) {
			return
		}
		u.mu.Lock()
		u.tokens[r.Header.Get("X-Saml-Assertion-Id")]++
		u.mu.Unlock()
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, `{"access_token":"issued-token","token_type":"bearer","expires_in":300}`)
	}))
	t.Cleanup(u.Close)
	return u
}

// Seen returns the requests so far.
func (u *Upstream) Seen() []Seen {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.seen
}

// Last returns the latest request.
func (u *Upstream) Last() Seen {
	seen := u.Seen()
	return seen[len(seen)-1]
}

// Tokens counts those issued for an assertion ID, in the headers mode.
func (u *Upstream) Tokens(id string) int {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.tokens[id]
}
