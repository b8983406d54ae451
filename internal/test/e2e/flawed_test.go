package e2e

import (
	"cmp"
	"crypto/elliptic"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v3"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

const (
	appSecret    = "the+secret/of-the-app="
	sharedSecret = "known-to-Caddy-and-the-server"
	realToken    = "a-real-token-value"
	realCode     = "a-real-code-value"
)

var caddysKey = sync.OnceValue(func() *st.Identity { return st.EC(elliptic.P256()) })

// flawed is a server for all four modes, which makes every check but those of its flaws.
type flawed struct {
	flaws []string
	// refuse, unless nil, answers in the place of a refusal.
	refuse http.HandlerFunc

	mu     sync.Mutex
	used   map[string]bool
	tokens int
	// failures counts wrong clients. With the flaw "lock", the third locks every client.
	failures atomic.Int32
}

func (f *flawed) start(t *testing.T) *rig.Upstream {
	f.used = map[string]bool{}
	var upstream *rig.Upstream
	upstream = rig.NewUpstream(t, func(w http.ResponseWriter, r *http.Request) bool {
		form := st.Must(url.ParseQuery(upstream.Last().Text))
		switch r.URL.Path {
		case "/oauth/authorize":
			http.Redirect(w, r, "/login?"+r.URL.RawQuery, http.StatusFound) //nolint:gosec // A stand-in on loopback.
		case "/login":
			f.logIn(w, r)
		case "/oauth/token":
			f.token(w, r, form)
		default:
			http.NotFound(w, r)
		}
		return true
	})
	return upstream
}

func (f *flawed) issued() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.tokens
}

func (f *flawed) passes(check string, ok bool) bool { return ok || slices.Contains(f.flaws, check) }

func (f *flawed) believesHeaders(r *http.Request) bool {
	secret := r.Header.Get("X-Saml-Secret")
	return f.passes("user", r.Header.Get("X-Saml-Subject") != "" && f.passes("secret", secret == sharedSecret || secret != "" && f.passes("any secret", false)))
}

func (f *flawed) logIn(w http.ResponseWriter, r *http.Request) {
	switch query := r.URL.Query(); {
	case f.believesHeaders(r):
		http.Redirect(w, r, query.Get("redirect_uri")+"?code="+realCode+"&state="+query.Get("state"), http.StatusFound) //nolint:gosec // The same.
	case f.refuse != nil:
		f.refuse(w, r)
	default:
		_, _ = fmt.Fprint(w, `<form><input type="password">`)
	}
}

func (f *flawed) token(w http.ResponseWriter, r *http.Request, form url.Values) {
	status, code := http.StatusBadRequest, "invalid_grant"
	switch {
	case !f.knowsClient(r, form) || f.passes("lock", false) && f.failures.Load() >= 3:
		f.failures.Add(1)
		status, code = http.StatusUnauthorized, "invalid_client"
	case f.takesGrant(r, form):
		f.mu.Lock()
		defer f.mu.Unlock()
		f.tokens++
		_, _ = fmt.Fprintf(w, `{"access_token":%q,"expires_in":300,"scope":"read"}`, realToken)
		return
	}
	if f.refuse != nil {
		f.refuse(w, r)
		return
	}
	w.WriteHeader(status)
	_, password, _ := r.BasicAuth()
	_ = json.NewEncoder(w).Encode(map[string]string{"error": code, "error_description": "no luck with " + cmp.Or(form.Get("client_secret"), password)})
}

func (f *flawed) knowsClient(r *http.Request, form url.Values) bool {
	_, password, isBasic := r.BasicAuth()
	if decoded, err := url.QueryUnescape(password); err == nil && !f.passes("raw basic", false) {
		password = decoded
	}
	switch {
	case f.passes("client", false):
		return true
	case form.Has("client_assertion"):
		_, ok := f.claimsOf(form.Get("client_assertion"))
		return ok
	case r.Header.Get("X-Saml-Client-Id") != "":
		return f.believesHeaders(r)
	case isBasic:
		return password == appSecret && !f.passes("only the form", false)
	case form.Has("client_secret"):
		return f.passes("secret in the form", form.Get("client_secret") == appSecret)
	}
	return f.passes("no secret", false)
}

type jwtClaims struct {
	Sub, Aud, Jti string
	Exp           int64
}

func (f *flawed) claimsOf(jwt string) (claims jwtClaims, ok bool) {
	parts := strings.Split(jwt, ".")
	if len(parts) != 3 {
		return claims, false
	}
	st.Must(0, json.Unmarshal(st.Must(base64.RawURLEncoding.DecodeString(parts[1])), &claims))
	if parts[2] == "" {
		return claims, f.passes("unsigned", false)
	}
	_, err := st.Must(jose.ParseSigned(jwt)).Verify(caddysKey().Key.Public())
	return claims, f.passes("key", err == nil)
}

func (f *flawed) takesGrant(r *http.Request, form url.Values) bool {
	switch form.Get("grant_type") {
	case "authorization_code":
		return form.Get("code") == realCode
	case rig.GrantType, "urn:custom":
		return f.believesHeaders(r)
	}
	claims, signed := f.claimsOf(form.Get("assertion") + form.Get("password"))
	f.mu.Lock()
	defer f.mu.Unlock()
	isNew := !f.used[claims.Jti]
	f.used[claims.Jti] = true
	return signed && f.passes("reuse", isNew) && f.passes("audience", claims.Aud == st.Endpoint) &&
		f.passes("expiry", claims.Exp > time.Now().Add(-5*time.Minute).Unix()) &&
		f.passes("username", cmp.Or(form.Get("username"), claims.Sub) == claims.Sub)
}
