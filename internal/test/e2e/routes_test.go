package e2e

import (
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

func TestWarningsAboutRoutes(t *testing.T) {
	const (
		up, web    = "127.0.0.1:9000", "127.0.0.1:9001"
		stripped   = "reverse_proxy UP { header_up -X-Saml-*; header_up -Upgrade }"
		bypass     = "without passing saml_bearer"
		sound      = "a.example { BLOCK reverse_proxy UP }; "
		forwardDNS = "reverse_proxy { dynamic a as.internal 9000 }"
	)
	for _, c := range []struct {
		name, sites string
		want        []string // nil for no warning
	}{
		{"a second handle block", "a.example { handle /oauth/token { BLOCK reverse_proxy UP }; handle { reverse_proxy UP } }",
			[]string{bypass, "host a.example > handle > reverse_proxy " + up, "at the top of that site"}},
		{"an earlier handle block", "a.example { handle /admin/* { reverse_proxy UP }; handle { BLOCK reverse_proxy UP } }", []string{"handle path /admin/* > reverse_proxy"}},
		{"a route beside a handle", "a.example { route { BLOCK }; handle { reverse_proxy UP } }", []string{bypass}},
		{"the wrong order in a route", "a.example { route { reverse_proxy UP; BLOCK } }", []string{bypass}},
		{"a route for one path", "a.example { route /oauth/token { BLOCK }; reverse_proxy UP }", []string{bypass}},
		{"a route for one method", "a.example { @post method POST; route @post { BLOCK }; reverse_proxy UP }", []string{bypass}},
		{"a rewrite between two routes for one path", "a.example { route { route /oauth/token { BLOCK reverse_proxy UP }; rewrite /old /oauth/token; reverse_proxy /oauth/token UP } }", []string{bypass}},
		{"handle_errors", "a.example { BLOCK reverse_proxy UP; handle_errors { reverse_proxy UP } }", []string{"> handle_errors > host a.example", "header_up -X-Saml-*"}},
		{"forward_auth at the upstream", "a.example { forward_auth UP { uri /check }; BLOCK reverse_proxy UP }", []string{"forward_auth " + up}},
		{"a fallback for another backend", "a.example { handle /app/* { reverse_proxy WEB { handle_response { reverse_proxy UP } } }; handle { BLOCK reverse_proxy UP } }", []string{"handle_response > reverse_proxy"}},
		{"a named route", "&(as) { reverse_proxy UP }; a.example { handle /oauth/* { BLOCK invoke as }; handle { invoke as } }", []string{"invoke as > reverse_proxy"}},
		{"a later site", sound + "b.example { reverse_proxy localhost:9000 }", []string{"host b.example > reverse_proxy " + up}},
		{"an earlier site, which is loaded by then", sound + "longer.example { @open not path /x; handle @open { reverse_proxy WEB UP } }", []string{"host longer.example", "reverse_proxy " + up}},
		{"another server", sound + ":8080 { reverse_proxy UP }", []string{":8080 > reverse_proxy"}},
		{"upstreams from DNS", "a.example { BLOCK " + forwardDNS + " }; longer.example { " + forwardDNS + " }", []string{"reverse_proxy as.internal"}},
		{"headers removed, but not Upgrade", sound + "b.example { reverse_proxy UP { header_up -X-Saml-* } }", []string{"header_up -Upgrade"}},
		{"early hints", "a.example { handle /oauth/* { BLOCK reverse_proxy UP }; handle { route { respond 103; reverse_proxy UP } } }", []string{bypass}},
		{"a fallback by intercept", sound + "longer.example { intercept { handle_response { reverse_proxy UP } }; respond 404 }", []string{"intercept > handle_response > reverse_proxy"}},
		{"a copy of the block before another backend", "a.example { handle /app/* { BLOCK reverse_proxy WEB }; handle { BLOCK reverse_proxy UP } }", []string{"oddly spelled", "reverse_proxy " + web}},
		{"a block that only a rewrite leads to", "a.example { handle_path /x/* { BLOCK reverse_proxy UP }; handle /y/* { reverse_proxy UP } }", []string{"handle path /y/*"}},
		{"a user header that stays", "a.example { " + loginBlock() + "reverse_proxy UP }; b.example { " + stripped + " }",
			[]string{"give that reverse_proxy `header_up -X-Remote-User*` and `header_up -X-Remote-Group`"}},
		{"a user header with an underscore", "a.example { " + st.Edit(loginBlock(), "X-Remote-User", "REMOTE_USER") + "reverse_proxy UP }; b.example { request_header -REMOTE_USER*; " + stripped + " }",
			[]string{"`header_up -REMOTE-USER*`"}},
		{"a login at a backend of its own", "a.example { " + loginBlock() + "reverse_proxy /login WEB; reverse_proxy UP }; b.example { reverse_proxy WEB }", []string{"host b.example > reverse_proxy " + web}},
		{"two blocks for one path", "a.example { BLOCK BLOCK reverse_proxy UP }", []string{"takes every request for /oauth/token"}},
		{"two blocks with one base path", "a.example { BLOCK TENANT_WITH_NO_BASE reverse_proxy UP }", []string{"`base_path`", "saml_bearer for " + otherURL}},

		{"the fix", "a.example { handle /oauth/token { BLOCK reverse_proxy UP }; handle { " + stripped + " }; handle_errors { " + stripped + " } }", nil},
		{"the fix in a site that is loaded by then", sound + "longer.example { request_header -X-Saml-*; request_header -Upgrade; reverse_proxy UP }", nil},
		{"a copy of the block in each handle block", "a.example { handle /oauth/token { BLOCK reverse_proxy UP }; handle { BLOCK reverse_proxy UP } }", nil},
		{"the fix for a user header", "a.example { " + loginBlock() + "reverse_proxy UP }; b.example { request_header -X-Remote-*; " + stripped + " }", nil},
		{"a block in handle_errors too", "a.example { BLOCK reverse_proxy UP; handle_errors { BLOCK reverse_proxy UP } }", nil},
		{"one matcher for block and proxy", "a.example { route /oauth/* { BLOCK }; reverse_proxy /oauth/* UP }", nil},
		{"a block for each host", "a.example, b.example { @b host b.example; handle @b { BLOCK reverse_proxy UP }; handle { BLOCK reverse_proxy UP } }", nil},
		{"another backend that another site shares", "a.example { BLOCK handle /app/* { reverse_proxy WEB }; handle { reverse_proxy UP } }; b.example { reverse_proxy WEB }", nil},
		{"the same behind a prefix", "a.example { handle_path /oauth/* { BLOCK handle /token { reverse_proxy UP }; handle { reverse_proxy WEB } }; handle { reverse_proxy WEB } }", nil},
		{"the same by a negated matcher", "a.example { BLOCK @app not path /oauth/*; handle @app { reverse_proxy WEB }; handle { reverse_proxy UP } }; b.example { reverse_proxy WEB }", nil},
		{"a shared forward_auth", "a.example { BLOCK handle { forward_auth WEB { uri /check }; reverse_proxy UP } }; b.example { reverse_proxy WEB }", nil},
		{"a named route that invokes itself", "&(loop) { invoke loop }; a.example { BLOCK handle /x { invoke loop }; reverse_proxy UP }", nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			caddy := rig.NewPlain(t)
			caddy.Configure(expand(c.sites, up, web))
			status, _, validated := caddy.Run("", "validate")
			st.Equal(t, "status of validate", status, 0)
			checked := exits(t, caddy, 0, rig.Fresh(st.Draft{}), "check", "-")
			for _, output := range []string{validated, checked} {
				st.Contains(t, output, c.want...)
			}
			st.Equal(t, "warnings of validate", strings.Count(validated, `"where"`), strings.Count(checked, "Warning: "))
			if c.want == nil && strings.Contains(checked, "Warning: ") {
				t.Error(checked)
			}
		})
	}
}

func TestTheFixThatAWarningNamesWorks(t *testing.T) {
	c, upstream := rig.New(t), rig.NewUpstream(t, nil)
	// Caddy fails a method this long before any handler has run.
	forge := func() string {
		rig.Send(t.Context(), rig.Client, strings.Repeat("M", 33), c.URL, "", "X-Saml-Subject", "admin", "Connection", "Upgrade", "Upgrade", "h2c")
		return upstream.Last().Header.Get("X-Saml-Subject") + upstream.Last().Header.Get("Upgrade")
	}
	site := func(options string) string {
		return expand(c.URL+" { BLOCK reverse_proxy UP; handle_errors { reverse_proxy UP "+options+" } }", upstream.URL, "")
	}
	c.Configure(site("")).Start()
	st.Equal(t, "warned at the start", c.Logged("a route of handle_errors")["level"], "warn")
	st.Equal(t, "before", forge(), "adminh2c")
	c.Configure(site("{ header_up -X-Saml-*; header_up -Upgrade }")).Reload()
	st.Equal(t, "after", forge(), "")
}
