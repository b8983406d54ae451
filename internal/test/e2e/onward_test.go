package e2e

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"html"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

func TestLaterHandlersSeeWhatIsHandedOff(t *testing.T) {
	c, upstream, web := rig.New(t), rig.NewUpstream(t, nil), rig.NewUpstream(t, nil)
	const seen = `header_up Seen "{uri} {orig_uri} <{header.X-Saml-Subject}> <{http.saml_bearer.subject}{http.saml_bearer.client_id}> <{header.Range}>"`
	c.Configure(expand(c.URL+" { BLOCK handle_path /oauth/* { rewrite * /v1{uri}; @fail header Fail *; error @fail 403; reverse_proxy UP { "+seen+" } }; "+
		"handle_errors { reverse_proxy WEB { "+seen+" } } }", upstream.URL, web.URL)).Start()
	const subject = " <" + st.Subject + ">"
	for _, request := range []struct{ name, method, path, form, want string }{
		{"a grant", "POST", "/oauth/token?a=b", fresh(), "/v1/token?a=b /oauth/token?a=b" + subject + subject + " <x>"},
		{"a corrected path", "POST", "/OAUTH//Token/", fresh(), "/v1/token /oauth/token" + subject + subject + " <x>"},
		{"discovery", "GET", "/oauth/.well-known/openid-configuration", "", "/v1/.well-known/openid-configuration /oauth/.well-known/openid-configuration <> <> <>"},
		{"no SAML", "POST", "/oauth/token", "a=b", "/v1/token /oauth/token <> <> <x>"},
	} {
		t.Run(request.name, func(t *testing.T) {
			rig.Send(t.Context(), rig.Client, request.method, c.URL+request.path, request.form, "X-Saml-Subject", "admin", "Range", "x")
			st.Equal(t, "placeholders", upstream.Last().Header.Get("Seen"), request.want)
		})
	}
	t.Run("handle_errors has the caller's request again, less its body", func(t *testing.T) {
		rig.Post(t, c.URL+"/oauth/Token", fresh(), "Fail", "yes").Token(t) // which is how web answers
		st.Equal(t, "body", web.Last().Text, "")
		st.Equal(t, "placeholders", web.Last().Header.Get("Seen"), "/oauth/Token /oauth/Token <>"+subject+" <>")
		st.Equal(t, "our headers", strings.Contains(fmt.Sprint(web.Last().Header), "X-Saml"), false)
	})
}

func oneOf[T any](random *rand.Rand, all ...T) T { return all[random.IntN(len(all))] }

// randomRoutes returns routes for after the block, and the path at which they
// bring the token endpoint to UP. All else in them leads to WEB.
func randomRoutes(random *rand.Rand) (routes, arrivesAt string) {
	type step struct {
		text  string
		apply func(string) string
	}
	same := func(path string) string { return path }
	arrivesAt = "/oauth/token"
	for i := range 2 + random.IntN(5) {
		decoy := func(matcher string) step {
			return step{fmt.Sprintf("@m%d %s; reverse_proxy @m%[1]d WEB", i, matcher), same}
		}
		next := oneOf(random,
			step{"rewrite * /v1{uri}", func(path string) string { return "/v1" + path }},
			step{"rewrite * /index.php{path}?{query}", func(path string) string { return "/index.php" + path }},
			step{"rewrite * {orig_uri}", func(string) string { return "/oauth/token" }},
			step{"uri strip_prefix /oauth", func(path string) string { return strings.TrimPrefix(path, "/oauth") }},
			step{"uri replace /token /t", func(path string) string { return strings.ReplaceAll(path, "/token", "/t") }},
			step{"encode gzip", same},
			step{"request_header Copy {header.X-Saml-Secret}", same},
			decoy("path /app/* */info.php*"), decoy("path_regexp [A-Z;]|//|/$"), decoy("expression {orig_uri}.contains('app')"), decoy("expression {uri}.contains('%')"),
		)
		routes, arrivesAt = routes+"route { "+next.text+" }; ", next.apply(arrivesAt)
	}
	return "route { " + routes + "@fail header Fail *; error @fail 403; reverse_proxy UP }; " +
		"handle_errors { reverse_proxy WEB { header_up Copy {header.X-Saml-Secret} } }", arrivesAt
}

// answerWithQuote gives a random error that quotes a text, and returns the quote.
func answerWithQuote(random *rand.Rand, w http.ResponseWriter, text string) string {
	quote := "got " + text
	for range random.IntN(3) {
		quote = oneOf(random, url.QueryEscape, html.EscapeString, func(s string) string { return fmt.Sprintf("%+q", s) })(quote)
	}
	quote = oneOf(random, quote, quote, base64.URLEncoding.EncodeToString([]byte(text)), hex.EncodeToString([]byte(text)))
	body := []byte(oneOf(random, `{"error":"invalid_grant","error_description":"`+quote+`"}`, "<p>"+quote, strings.Repeat(" ", 2<<20)+quote, "no"))
	if coding := oneOf(random, "", "", "gzip", "x-gzip", "br", "undeclared"); coding != "" {
		var packed bytes.Buffer
		writer := gzip.NewWriter(&packed)
		_, _ = writer.Write(body)
		_ = writer.Close()
		body = packed.Bytes()
		w.Header().Set("Content-Encoding", strings.TrimPrefix(coding, "undeclared"))
	}
	w.Header().Set(oneOf(random, "Www-Authenticate", "Location", "Set-Cookie", http.TrailerPrefix+"Late"), quote)
	w.WriteHeader(oneOf(random, 200, 302, 400, 400, 401, 404, 431, 500, 503))
	_, _ = w.Write(body)
	return quote
}

func TestNothingOfOursReachesAnyoneButTheUpstreamsPath(t *testing.T) {
	const secret = "Kq7/Zx+2 <between> us&only-9fQ2" //nolint:gosec // Made up for this test.
	var mu sync.Mutex                                // for random and quotes, which the upstream uses too
	var quotes []string
	random := rand.New(rand.NewPCG(7522, 7521)) //nolint:gosec // It is seeded, so that a failure can be repeated.
	c, web := rig.New(t), rig.NewUpstream(t, nil)
	ours := func(seen rig.Seen) string {
		form, _ := url.ParseQuery(seen.Text)
		if jwt := form.Get("assertion") + form.Get("password"); strings.HasPrefix(jwt, "eyJ") {
			return jwt
		}
		if strings.Contains(fmt.Sprint(seen.Header), secret) {
			return secret
		}
		return ""
	}
	var upstream *rig.Upstream
	upstream = rig.NewUpstream(t, func(w http.ResponseWriter, _ *http.Request) bool {
		mu.Lock()
		defer mu.Unlock()
		if text := ours(upstream.Last()); text != "" {
			quotes = append(quotes, text, answerWithQuote(random, w, text))
		}
		return true
	})
	pick := func(all ...string) string {
		mu.Lock()
		defer mu.Unlock()
		return oneOf(random, all...)
	}
	c.Configure(c.Site(rig.Issuer(), upstream.URL)).Start()

	for range 20 {
		mode := pick(fmt.Sprintf("headers { secret %q }", secret), "jwt_bearer", "password")
		mu.Lock()
		routes, arrivesAt := randomRoutes(random)
		mu.Unlock()
		c.Configure(expand(c.URL+" { saml_bearer { token_endpoint "+st.Endpoint+"; "+rig.Issuer()+"forward "+mode+" }; "+routes+" }", upstream.URL, web.URL)).Reload()
		before := len(upstream.Seen())
		for range 20 {
			path := pick("", "", "", "", "", "/app/..", "/info.php/..;", "/app%5C..", "/.") + pick("/oauth", "/oauth", "/OAUTH", "//oauth") +
				pick("/token", "/token", "/token/", "%2F%74oken", "/token;app")
			reply := rig.Post(t, c.URL+path, fresh(), pick("A", "A", "A", "A", "Fail"), "yes", "Accept-Encoding", pick("identity", "gzip"))
			got := fmt.Sprint(reply.Header, reply.Body)
			if unpacked, err := gzip.NewReader(strings.NewReader(reply.Body)); err == nil {
				got += string(st.Must(io.ReadAll(unpacked)))
			}
			mu.Lock()
			for _, quote := range quotes[max(len(quotes)-2, 0):] {
				if reply.Status == 0 || strings.Contains(got, quote) {
					t.Errorf("%s\n%s: the caller got %.2000s", routes, path, got)
				}
			}
			mu.Unlock()
		}
		for _, seen := range upstream.Seen()[before:] {
			if ours(seen) != "" && seen.URL.EscapedPath() != arrivesAt {
				t.Errorf("%s\nthe upstream got it at %s, not %s", routes, seen.RequestURI, arrivesAt)
			}
		}
	}
	st.Equal(t, "the secret is in Caddy's log", strings.Contains(c.Log(), "us&only"), false)
	for _, seen := range web.Seen() {
		st.Equal(t, "another backend at "+seen.RequestURI, ours(seen), "")
	}
	mu.Lock()
	defer mu.Unlock()
	t.Logf("%d errors quoted, and the other backend had %d requests", len(quotes)/2, len(web.Seen()))
	st.Equal(t, "enough came through", len(quotes)/2 > 100 && len(web.Seen()) > 10, true)
}

func TestUpstreamClientSendsItsSecretInTheWayThatIsWritten(t *testing.T) {
	const id, secret = "partners", "q7+Vd/0kXw3Zr9mT1uYb2A==" //nolint:gosec // Made up for this test.
	for way, want := range map[string]string{
		"basic":     rig.Basic(id, secret),
		"basic_raw": "Basic " + base64.StdEncoding.EncodeToString([]byte(id+":"+secret)),
		"post":      id + secret,
	} {
		t.Run(way, func(t *testing.T) {
			c, upstream := rig.New(t), rig.NewUpstream(t, nil)
			c.Configure(c.Site(rig.Issuer()+"upstream_client "+id+" "+secret+" "+way, upstream.URL)).Start()
			rig.Post(t, c.Token(), fresh()).Token(t)
			seen := upstream.Last()
			form := st.Must(url.ParseQuery(seen.Text))
			st.Equal(t, "sent", seen.Header.Get("Authorization")+form.Get("client_id")+form.Get("client_secret"), want)
		})
	}
}
