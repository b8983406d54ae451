package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// loginBlock is a block in the authorization_code mode, for samltest's endpoint.
func loginBlock() string {
	return "saml_bearer { token_endpoint " + st.Endpoint + "; " + rig.Issuer("subjects *@example.com") +
		"forward authorization_code { authorization_endpoint https://as.example.com/oauth/authorize; redirect_uri https://app.example.com/cb; " +
		"user_header X-Remote-User; strip X-Remote-Group } }; "
}

// loginServer logs in whomever X-Remote-User names, in three steps, and makes the
// name its token. It serves under prefix, and redirects to its public URLs.
func loginServer(t *testing.T, prefix string) *rig.Upstream {
	var upstream *rig.Upstream
	upstream = rig.NewUpstream(t, func(w http.ResponseWriter, r *http.Request) bool {
		redirect := func(to string) {
			w.Header().Set("Location", to)
			w.WriteHeader(http.StatusFound)
		}
		switch state := "state=" + url.QueryEscape(r.URL.Query().Get("state")); {
		case r.URL.Path == prefix+"/authorize":
			redirect(r.Header.Get("X-Forwarded-Proto") + "://" + r.Host + "/oauth/login?" + state)
		case r.URL.Path == prefix+"/login" && r.Header.Get("X-Remote-User") != "":
			w.Header().Set("Set-Cookie", "user="+url.QueryEscape(r.Header.Get("X-Remote-User"))+"; Secure; Path=/oauth")
			redirect("approve?" + state)
		case r.URL.Path == prefix+"/approve":
			redirect("https://app.example.com/cb?code=" + st.Must(r.Cookie("user")).Value + "&" + state)
		case r.URL.Path == prefix+"/token":
			for _, seen := range upstream.Seen() {
				if seen.Request == r {
					w.Header().Set("Owner", st.Must(url.ParseQuery(seen.Text)).Get("code"))
				}
			}
			return false
		default:
			w.WriteHeader(http.StatusNotFound)
		}
		return true
	})
	return upstream
}

func TestALoginInEveryShape(t *testing.T) {
	for _, shape := range []struct{ name, site, prefix string }{
		{"plain", "LOGIN reverse_proxy UP", "/oauth"},
		{"handle blocks", "LOGIN handle /oauth/login { reverse_proxy UP }; handle /oauth/* { reverse_proxy UP }; handle { reverse_proxy WEB }", "/oauth"},
		{"before handle_path", "LOGIN handle_path /oauth/* { reverse_proxy UP }", ""},
		{"inside handle_path", "handle_path /oauth/* { LOGIN reverse_proxy UP }; handle { reverse_proxy WEB }", ""},
		{"after strip_prefix", "uri strip_prefix /oauth; LOGIN reverse_proxy UP", ""},
		{"after a rewrite with a placeholder", "rewrite * /v1{uri}; LOGIN reverse_proxy UP", "/v1/oauth"},
		{"after uri replace", "uri replace /oauth/ /sso/; LOGIN reverse_proxy UP", "/sso"},
		{"after a regular expression", "uri path_regexp ^/o(auth)/ /$1/; LOGIN reverse_proxy UP", "/auth"},
		{"after a rewrite for each path", "@page path_regexp ^/oauth/(authorize|login|approve)$; rewrite @page /v2/{re.1}; rewrite /oauth/token /v2/token; rewrite * /never; LOGIN reverse_proxy UP", "/v2"},
		{"after a rewrite by map", "map {path} {inner} { ~^/oauth(.*) /m${1} }; rewrite * {inner}; LOGIN reverse_proxy UP", "/m"},
		{"in a route for one method", "@post method POST; handle @post { uri strip_prefix /oauth; LOGIN reverse_proxy UP }; handle { saml_bearer_strip; reverse_proxy UP }", ""},
		{"in a route for the token endpoint alone", "route { route /oauth/token { rewrite * /oauth/token; LOGIN }; saml_bearer_strip; reverse_proxy UP }", "/oauth"},
		{"after a route that answers browsers", "route { handle_path /oauth/login { respond 404 }; LOGIN reverse_proxy UP }", "/oauth"},
		{"in a named route", "handle_path /other/* { rewrite * /never; invoke login }; handle_path /oauth/* { invoke login }", ""},
		{"before a rewrite with a placeholder", "LOGIN handle { rewrite * /v1{uri}; reverse_proxy UP }", "/v1/oauth"},
		{"after a rewrite of the token endpoint alone", "rewrite /oauth/token /token; LOGIN handle /token { rewrite * /oauth/token; reverse_proxy UP }; handle { reverse_proxy UP }", "/oauth"},
		{"an upstream from vars", "vars target UP; LOGIN reverse_proxy {vars.target}", "/oauth"},
		{"an upstream from map", "map {scheme} {target} { default UP }; LOGIN reverse_proxy {target}", "/oauth"},
		{"an upstream by a header of the caller's", "map {header.Mine} {target} { caller UP; default WEB }; LOGIN reverse_proxy {target}", "/oauth"},
		{"after a change of Host", "uri strip_prefix /oauth; request_header Host as.example.com; LOGIN reverse_proxy UP", ""},
		{"placeholders of the caller's", "LOGIN reverse_proxy UP { header_up Leak {header.Mine}{cookie.mine}{query.mine} }", "/oauth"},
		{"another block after", "LOGIN TENANT reverse_proxy UP", "/oauth"},
		{"another block before", "TENANT LOGIN reverse_proxy UP", "/oauth"},
		{"another block beside", "handle /b/* { TENANT reverse_proxy UP }; handle { LOGIN reverse_proxy UP }", "/oauth"},
		{"another block beside, loaded later", "handle /oauth/* { LOGIN reverse_proxy UP }; handle { TENANT reverse_proxy UP }", "/oauth"},
	} {
		t.Run(shape.name, func(t *testing.T) {
			c, upstream := rig.New(t), loginServer(t, shape.prefix)
			text := strings.ReplaceAll("log; "+shape.site, "LOGIN ", loginBlock())
			named, up := "", upstream.Listener.Addr().String()
			if strings.Contains(text, "invoke") {
				named = "&(login) { " + loginBlock() + "reverse_proxy /* UP }"
			}
			site, clients := overTLS(c, expand(named, up, ""), expand(text, up, "127.0.0.1:1"))
			st.Equal(t, "warnings", strings.Contains(c.Log(), `"where"`), false)
			for _, client := range clients {
				reply := rig.Send(t.Context(), client, "POST", site+"/oauth/token?mine=caller", fresh()+"&client_id=app", "Mine", "caller", "Cookie", "mine=caller")
				reply.Token(t)
				st.Equal(t, "owner and cookie", reply.Header.Get("Owner")+reply.Header.Get("Set-Cookie"), st.Subject)
			}
			st.Equal(t, "requests", len(upstream.Seen()), 8)
			st.Eventually(t, "two lines in the access log", func() bool { return strings.Count(c.Log(), "http.log.access") == 2 })
			for _, hop := range upstream.Seen() {
				if hop.Method == http.MethodGet && strings.Contains(fmt.Sprint(hop.Header, hop.URL), "caller") {
					t.Errorf("%s got %v", hop.URL, hop.Header)
				}
			}
			for _, path := range []string{"/oauth/login", "/oauth/token", "/b/token", "/b/login", "/"} {
				rig.Send(t.Context(), clients["HTTP/2.0"], "GET", site+path, "", "Mine", "caller", "X-Remote-User", "admin", "X-Remote-User-Id", "admin", "X-Remote-Group", "admin")
			}
			for _, got := range upstream.Seen() {
				st.Equal(t, got.RequestURI+" is forged", strings.Contains(fmt.Sprint(got.Header), "admin"), false)
			}
			st.Equal(t, "some arrived", len(upstream.Seen()) > 8, true)
		})
	}
}

func TestLoginsSideBySide(t *testing.T) {
	c, upstream := rig.New(t), loginServer(t, "/oauth")
	c.Configure(expand(c.URL+" { "+loginBlock()+"reverse_proxy UP { header_up Who {http.saml_bearer.subject} } }", upstream.URL, "")).Start()
	var callers sync.WaitGroup
	for i := range 30 {
		callers.Go(func() {
			subject := fmt.Sprintf("{env.HOME}%d@example.com", i)
			st.Equal(t, "owner", rig.Post(t, c.Token(), rig.Grant(rig.Fresh(st.Draft{Subject: subject}))+"&client_id=app").Header.Get("Owner"), subject)
		})
	}
	callers.Wait()
	first := upstream.Seen()[0]
	st.Equal(t, "a hop's placeholder", first.Header.Get("Who"), first.Header.Get("X-Remote-User"))
	st.Equal(t, "code or state in the log", strings.Contains(c.Log(), first.URL.Query().Get("state")), false)
	st.Contains(t, exits(t, c, 1, rig.Fresh(st.Draft{Subject: "zoë@example.com"}), "check", "-"), "printable ASCII")
	exits(t, c, 0, rig.Fresh(st.Draft{}), "check", "--client-id", "app", "-")
}

func TestACodeIsRedeemedAtTheNodeThatIssuedIt(t *testing.T) {
	for name, policy := range map[string]string{
		"the usual cookie":    "cookie { fallback round_robin }",
		"a cookie of its own": "cookie node secret { fallback round_robin }",
	} {
		t.Run(name, func(t *testing.T) {
			c, nodes := rig.New(t), []*rig.Upstream{loginServer(t, "/oauth"), loginServer(t, "/oauth")}
			c.Configure(expand(c.URL+" { "+loginBlock()+"reverse_proxy UP WEB { lb_policy "+policy+" } }", nodes[0].URL, nodes[1].URL)).Start()
			for range 8 {
				rig.Post(t, c.Token(), fresh()+"&client_id=app", "Cookie", "lb=mine; node=mine").Token(t)
			}
			for _, node := range nodes {
				var methods string
				for _, seen := range node.Seen() {
					methods += seen.Method + " "
					st.Equal(t, "the login's session in a token request", seen.Method == http.MethodPost && strings.Contains(seen.Header.Get("Cookie"), "user="), false)
				}
				st.Equal(t, "requests", methods, strings.Repeat("GET GET GET POST ", len(node.Seen())/4))
			}
		})
	}
}

func TestALoginThatLeadsNowhere(t *testing.T) {
	for _, c := range []struct{ name, handlers, reason, detail string }{
		{"no handler for the path", "reverse_proxy /oauth/token 127.0.0.1:1", "login_failed", "no handler"},
		{"an upstream that is down", "reverse_proxy 127.0.0.1:1", "upstream_failed", "is it running"},
	} {
		t.Run(c.name, func(t *testing.T) {
			caddy := rig.New(t)
			caddy.Configure(expand(caddy.URL+" { "+loginBlock()+c.handlers+" }", "", "")).Start()
			line := caddy.Refuses(rig.Post(t, caddy.Token(), fresh()+"&client_id=app"), 502, "server_error", c.reason)
			st.Contains(t, fmt.Sprint(line), c.detail, "/oauth/authorize", "released:true")
		})
	}
}

func TestTheLogFilterForLogins(t *testing.T) {
	c, upstream := rig.New(t), loginServer(t, "/oauth")
	c.Global = "debug"
	filter := found(t, "(?s)```caddyfile\n(.*?)```", rig.Repository("docs/security.md"))[0]
	c.Configure(filter + expand(c.URL+" { "+loginBlock()+"reverse_proxy UP }", upstream.URL, "")).Start()
	c.Logged("each redirect of a login")
	rig.Post(t, c.Token(), fresh()+"&client_id=app").Token(t)
	c.Logged(`"outcome":"accepted"`)
	st.Equal(t, "round trips in the log", strings.Count(c.Log(), "upstream roundtrip"), 4)
	for _, secret := range []string{"code=", upstream.Seen()[0].URL.Query().Get("state"), "user=", "X-Remote-User"} {
		st.Equal(t, secret, strings.Contains(c.Log(), secret), false)
	}
}
