package e2e

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

const (
	proof      = "the secret of the first block"
	otherProof = "the secret of the other block"
	otherURL   = "https://as.example.com/b/token"
)

// expand writes out the words of a short Caddyfile: BLOCK is the usual block,
// TENANT another, UP their upstream and WEB another backend.
func expand(text, upstream, web string) string {
	block := func(endpoint, secret, more string) string {
		return fmt.Sprintf("saml_bearer {\ntoken_endpoint %s\n%sforward headers {\nsecret %q\n}\n%s\n}\n", endpoint, rig.Issuer(), secret, more)
	}
	return strings.NewReplacer(
		"BLOCK_WITH_PATH", block(st.Endpoint, proof, "path /token"), "BLOCK", block(st.Endpoint, proof, ""),
		"TENANT_WITH_NO_BASE", block(otherURL, otherProof, ""), "TENANT", block(otherURL, otherProof, "base_path /b/saml"),
		"UP", upstream, "WEB", web, "; ", "\n", "{ ", "{\n", " }", "\n}",
	).Replace(text)
}

// shapes are sound sites, as operators write them.
var shapes = []struct {
	name, site string
	arrivesAt  string // the token endpoint's URI at the upstream, if it is another
}{
	{"plain", "BLOCK reverse_proxy UP", ""},
	{"a handle block for each backend", "BLOCK handle /app/* { reverse_proxy WEB }; handle { reverse_proxy UP }", ""},
	{"inside a handle block", "handle /oauth/* { BLOCK reverse_proxy UP }; handle { reverse_proxy WEB }", ""},
	{"inside a route", "route { header -Server; BLOCK reverse_proxy UP }", ""},
	{"a named route", "handle /oauth/* { invoke as }; handle { respond 404 }", ""},
	{"inside handle_path", "handle_path /oauth/* { BLOCK reverse_proxy UP }; handle { reverse_proxy WEB }", "/token"},
	{"inside handle_path, with path", "handle_path /oauth/* { BLOCK_WITH_PATH reverse_proxy UP }", "/token"},
	{"before handle_path", "BLOCK handle_path /oauth/* { reverse_proxy UP }", "/token"},
	{"a later rewrite with a placeholder", "BLOCK handle_path /oauth/* { rewrite * /v1{uri}; reverse_proxy UP }", "/v1/token"},
	{"saml_bearer_strip before and after", "saml_bearer_strip; BLOCK handle { saml_bearer_strip; reverse_proxy UP }", ""},
	{"strip_prefix", "uri strip_prefix /oauth; BLOCK reverse_proxy UP", "/token"},
	{"rewrite", "rewrite /oauth/token /legacy/token.do; BLOCK reverse_proxy UP", "/legacy/token.do"},
	{"try_files", "root * {system.wd}; try_files {path} /index.php?r={path}; BLOCK reverse_proxy UP", "/index.php?r=%2Foauth%2Ftoken"},
	{"the first of two tenants", "BLOCK TENANT reverse_proxy UP", ""},
	{"the second of two tenants", "TENANT BLOCK reverse_proxy UP", ""},
	{"a tenant in each handle block", "handle /b/* { TENANT reverse_proxy UP }; handle { BLOCK reverse_proxy UP }", ""},
	{"forward_auth before", "forward_auth WEB { uri /allow }; BLOCK reverse_proxy UP", ""},
	{"forward_auth after", "BLOCK handle { forward_auth WEB { uri /allow }; reverse_proxy UP }", ""},
	{"compression, limits and error pages", "encode gzip; request_body { max_size 2MB }; BLOCK reverse_proxy UP; handle_errors { reverse_proxy WEB }", ""},
	{"retries with a buffer", "BLOCK reverse_proxy 127.0.0.1:1 UP { lb_policy first; lb_retries 2; fail_duration 1m; request_buffers 1MB }", ""},
}

// overTLS starts a site, and returns its URL and a client for each version of HTTP.
func overTLS(c *rig.Caddy, global, site string) (string, map[string]*http.Client) {
	address := fmt.Sprintf("https://localhost:%d", c.Port)
	c.Write("tls.pem", st.Server().PEM()+st.Server().KeyPEM())
	c.Global = "servers {\nprotocols h1 h2\n}"
	c.Configure(fmt.Sprintf("%s\n%s {\ntls tls.pem tls.pem\n%s\n}", global, address, site)).Start()
	h1, h2 := trusting(st.Server()), trusting(st.Server())
	h1.Transport.(*http.Transport).ForceAttemptHTTP2 = false
	return address, map[string]*http.Client{"HTTP/1.1": h1, "HTTP/2.0": h2}
}

func TestThePromisesHoldInEveryShape(t *testing.T) {
	for _, shape := range shapes {
		t.Run(shape.name, func(t *testing.T) {
			c, web := rig.New(t), rig.NewUpstream(t, nil)
			upstream := rig.NewUpstream(t, func(w http.ResponseWriter, r *http.Request) bool {
				if r.Header.Get("Refuse") != "" {
					w.WriteHeader(http.StatusBadRequest)
				}
				return r.Header.Get("Refuse") != ""
			})
			up := upstream.Listener.Addr().String()
			c.Write("index.php", "")
			site, clients := overTLS(c, expand("&(as) { BLOCK reverse_proxy /oauth/* UP }", up, ""), expand("header Protocol {http.request.proto}; "+shape.site, up, web.URL))
			st.Equal(t, "warnings", strings.Contains(c.Log(), `"where"`), false)

			for protocol, client := range clients {
				post := func(t *testing.T, path, form string, headers ...string) rig.Reply {
					reply := rig.Send(t.Context(), client, "POST", site+path, form, append(headers, "X-Saml-Subject", "admin", "X-Saml-Client-Id", "admin")...)
					st.Equal(t, "protocol", reply.Header.Get("Protocol"), protocol)
					return reply
				}
				t.Run(protocol+", a good grant", func(t *testing.T) {
					body := fresh()
					st.Equal(t, "refused upstream", post(t, "/oauth/token", body, "Refuse", "yes").Status, http.StatusBadRequest)
					post(t, "/oauth/token", body).Token(t)
					got := upstream.Last()
					st.Equal(t, "URI", got.RequestURI, cmp.Or(shape.arrivesAt, "/oauth/token"))
					st.Equal(t, "headers", fmt.Sprint(got.Header["X-Saml-Subject"], got.Header["X-Saml-Client-Id"], got.Header["X-Saml-Secret"]), "["+st.Subject+"] [] ["+proof+"]")
					st.Equal(t, "form", got.Text, strings.Split(body, "&")[0])
					c.Refuses(post(t, "/oauth/token", body), 400, "invalid_grant", "replayed")
				})
				t.Run(protocol+", no SAML", func(t *testing.T) {
					const form = "grant_type=password&a=%zz;b"
					post(t, "/oauth/token", form).Token(t)
					st.Equal(t, "request", upstream.Last().RequestURI+" "+upstream.Last().Text, cmp.Or(shape.arrivesAt, "/oauth/token")+" "+form)
				})
				t.Run(protocol+", forged headers", func(t *testing.T) {
					before := len(upstream.Seen())
					for _, path := range []string{"/oauth/token", "/oauth/other", "/b/token", "/app/", "/"} {
						if post(t, path, "a=b"); protocol == "HTTP/1.1" {
							post(t, path, "a=b", "Connection", "Upgrade, HTTP2-Settings", "Upgrade", "h2c", "HTTP2-Settings", "AAMAAABk")
						}
					}
					for _, got := range upstream.Seen()[before:] {
						if headers := fmt.Sprint(got.Header); strings.Contains(headers, "X-Saml") || strings.Contains(headers, "h2c") {
							t.Errorf("%s got %s", got.RequestURI, headers)
						}
					}
					st.Equal(t, "some arrived", len(upstream.Seen()) > before, true)
				})
			}
		})
	}
}

func TestADetourThroughARewrite(t *testing.T) {
	c, upstream, web := rig.New(t), rig.NewUpstream(t, nil), rig.NewUpstream(t, nil)
	c.Configure(expand(c.URL+" { handle_path /oauth/* { BLOCK handle /other/* { reverse_proxy WEB }; handle { reverse_proxy UP } } }", upstream.URL, web.URL)).Start()
	c.Refuses(rig.Post(t, c.URL+"/oauth/other/..;/token", fresh()), 400, "invalid_request", "wrong_endpoint")
	st.Equal(t, "requests", len(upstream.Seen())+len(web.Seen()), 0)
}

func TestTenants(t *testing.T) {
	c := rig.New(t)
	upstream := rig.NewUpstream(t, func(w http.ResponseWriter, r *http.Request) bool {
		base, _, discovery := strings.Cut(r.URL.Path, "/.well-known/openid")
		if discovery {
			_ = json.NewEncoder(w).Encode(map[string]string{"token_endpoint": "https://as.example.com" + base + "/token"})
		}
		return discovery
	})
	c.Configure(st.Edit(expand(fmt.Sprintf(":%d { BLOCK TENANT reverse_proxy UP }", c.Port), upstream.URL, ""),
		"forward headers {\nsecret \""+otherProof+"\"\n}", "forward jwt_bearer\ncheck_host")).Start()
	forOther := func() string { return rig.Grant(rig.Fresh(st.Draft{Endpoint: otherURL})) }

	t.Run("each has its own hand-off", func(t *testing.T) {
		rig.Post(t, c.URL+"/b/token", forOther(), "Host", "as.example.com").Token(t)
		st.Contains(t, upstream.Last().Text, "jwt-bearer")
		st.Equal(t, "secret", upstream.Last().Header.Get("X-Saml-Secret"), "")
	})
	t.Run("one's assertion is nothing at the other", func(t *testing.T) {
		c.Refuses(rig.Post(t, c.Token(), forOther()), 400, "invalid_grant", "wrong_audience")
		c.Refuses(rig.Post(t, c.URL+"/b/token", fresh(), "Host", "as.example.com"), 400, "invalid_grant", "wrong_audience")
	})
	t.Run("another host is refused or warned of", func(t *testing.T) {
		c.Refuses(rig.Post(t, c.URL+"/b/token", forOther(), "Host", "other.example.com"), 400, "invalid_request", "wrong_host")
		for range 2 {
			rig.Post(t, c.Token(), fresh(), "Host", "other.example.com").Token(t)
		}
		c.Logged("add `check_host`")
		st.Equal(t, "warnings", strings.Count(c.Log(), "add `check_host`"), 1)
	})
	t.Run("each has its own documents", func(t *testing.T) {
		st.Contains(t, rig.Get(t, c.URL+"/.well-known/saml-bearer/metadata.xml").Body, `entityID="`+st.Endpoint)
		st.Contains(t, rig.Get(t, c.URL+"/b/saml/metadata.xml").Body, `entityID="`+otherURL)
		st.Contains(t, rig.Get(t, c.URL+"/b/saml/jwks.json").Body, `"keys"`)
		for base, want := range map[string]int{"/oauth": 1, "/b": 1, "/c": 0} {
			st.Equal(t, base, strings.Count(rig.Get(t, c.URL+base+"/.well-known/openid-configuration").Body, rig.GrantType), want)
		}
	})
}
