package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

func TestWarningsAboutRoutes(t *testing.T) {
	const (
		up, web    = "127.0.0.1:9000", "127.0.0.1:9001"
		stripped   = "saml_bearer_strip; reverse_proxy UP"
		bypass     = "without passing saml_bearer"
		sound      = "a.example { BLOCK reverse_proxy UP }; "
		forwardDNS = "reverse_proxy { dynamic a as.internal 9000 }"
		multi      = "reverse_proxy { dynamic multi { srv _http._tcp.as.internal; a localhost 9000 } }"
	)
	// Two blocks before one upstream, each with options for its issuer and for itself.
	two := func(issuer, other, options, otherOptions string) string {
		return "a.example { saml_bearer { token_endpoint " + st.Endpoint + "; " + rig.Issuer(issuer) + options + " }; saml_bearer { token_endpoint " + otherURL +
			"; base_path /b; " + st.Edit(rig.Issuer(other), st.Issuer, "urn:other") + otherOptions + " }; reverse_proxy UP }"
	}
	prefixes := func(issuer, other string) string {
		return two(issuer, other, "forward jwt_bearer", "forward jwt_bearer")
	}
	signs := func(key string) string { return "forward jwt_bearer { jwks_path /keys; key " + key + " }" }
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
		{"handle_errors", "a.example { BLOCK reverse_proxy UP; handle_errors { reverse_proxy UP } }", []string{"> handle_errors > host a.example", "`saml_bearer_strip`"}},
		{"forward_auth at the upstream", "a.example { forward_auth UP { uri /check }; BLOCK reverse_proxy UP }", []string{"forward_auth " + up}},
		{"a fallback for another backend", "a.example { handle /app/* { reverse_proxy WEB { handle_response { reverse_proxy UP } } }; handle { BLOCK reverse_proxy UP } }", []string{"handle_response > reverse_proxy"}},
		{"a named route", "&(as) { reverse_proxy UP }; a.example { handle /oauth/* { BLOCK invoke as }; handle { invoke as } }", []string{"invoke as > reverse_proxy"}},
		{"a later site", sound + "b.example { reverse_proxy localhost:9000 }", []string{"host b.example > reverse_proxy " + up}},
		{"an earlier site, which is loaded by then", sound + "longer.example { @open not path /x; handle @open { reverse_proxy WEB UP } }", []string{"host longer.example", "reverse_proxy " + up}},
		{"another server", sound + ":8080 { reverse_proxy UP }", []string{":8080 > reverse_proxy"}},
		{"upstreams from DNS", "a.example { BLOCK " + forwardDNS + " }; longer.example { " + forwardDNS + " }", []string{"reverse_proxy as.internal"}},
		{"an upstream from DNS that is also written out", sound + "b.example { reverse_proxy { dynamic a localhost 9000 } }", []string{"host b.example > reverse_proxy " + up}},
		{"several sources of upstreams", "a.example { BLOCK " + multi + " }; b.example { " + multi + " }", []string{"reverse_proxy _http._tcp.as.internal", "reverse_proxy " + up}},
		{"the same in a site that is loaded by then", sound + "longer.example { " + multi + " }", []string{"host longer.example > reverse_proxy " + up}},
		{"headers removed, but not trailers", sound + "b.example { reverse_proxy UP { header_up -X-Saml-*; header_up -Upgrade } }", []string{bypass, "`saml_bearer_strip`"}},
		{"the fix, too late", sound + "b.example { route { reverse_proxy UP; saml_bearer_strip } }", []string{bypass}},
		{"the fix for one path", sound + "b.example { route /x { saml_bearer_strip }; reverse_proxy UP }", []string{bypass}},
		{"early hints", "a.example { handle /oauth/* { BLOCK reverse_proxy UP }; handle { route { respond 103; reverse_proxy UP } } }", []string{bypass}},
		{"a fallback by intercept", sound + "longer.example { intercept { handle_response { reverse_proxy UP } }; respond 404 }", []string{"intercept > handle_response > reverse_proxy"}},
		{"a copy of the block before another backend", "a.example { handle /app/* { BLOCK reverse_proxy WEB }; handle { BLOCK reverse_proxy UP } }", []string{"oddly spelled", "reverse_proxy " + web}},
		{"a block that only a rewrite leads to", "a.example { handle_path /x/* { BLOCK reverse_proxy UP }; handle /y/* { reverse_proxy UP } }", []string{"handle path /y/*"}},
		{"a login at a backend of its own", "a.example { " + loginBlock() + "reverse_proxy /login WEB; reverse_proxy UP }; b.example { reverse_proxy WEB }", []string{"host b.example > reverse_proxy " + web}},
		{"two blocks for one path", "a.example { BLOCK BLOCK reverse_proxy UP }", []string{"takes every request for /oauth/token"}},
		{"two blocks with one base path", "a.example { BLOCK TENANT_WITH_NO_BASE reverse_proxy UP }", []string{"`base_path`", "saml_bearer for " + otherURL}},

		{"a pattern that spells another block's prefix", prefixes("subject_prefix corp:", "subjects *@b.example"), []string{`urn:other`, "`subject_prefix`", "saml_bearer for " + otherURL}},
		{"no rule, beside another block's prefix", prefixes("", "subject_prefix corp:"), []string{"`subject_prefix`", "saml_bearer for " + st.Endpoint}},
		{"a prefix that begins another block's", prefixes("subject_prefix corp:eu:", "subject_prefix corp:"), []string{"`subject_prefix`"}},
		{"one prefix in two blocks", prefixes("subject_prefix corp:", "subject_prefix corp:"), []string{"`subject_prefix`"}},
		{"one jwks_path with two keys", two("", "", signs("one.key"), signs("two.key")), []string{"answers at /keys", "`jwks_path`"}},

		{"a prefix for each block", prefixes("subject_prefix corp:", "subject_prefix partner:"), nil},
		{"a pattern that cannot spell the prefix", prefixes("subject_prefix corp:", "subjects guest-*"), nil},
		{"an overlap that is meant", prefixes("subject_prefix corp:", "subjects *"), nil},
		{"one jwks_path with one key", two("", "", signs("one.key"), signs("one.key")), nil},
		{"the fix for forward_auth", "a.example { forward_auth UP { uri /check }; saml_bearer_strip; BLOCK reverse_proxy UP }", nil},
		{"the fix", "a.example { handle /oauth/token { BLOCK reverse_proxy UP }; handle { " + stripped + " }; handle_errors { " + stripped + " } }", nil},
		{"the fix in a site that is loaded by then", sound + "longer.example { " + stripped + " }", nil},
		{"a copy of the block in each handle block", "a.example { handle /oauth/token { BLOCK reverse_proxy UP }; handle { BLOCK reverse_proxy UP } }", nil},
		{"the fix for a user header", "a.example { " + loginBlock() + "reverse_proxy UP }; b.example { " + stripped + " }", nil},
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
			caddy.Write("one.key", st.IdP().KeyPEM())
			caddy.Write("two.key", st.Server().KeyPEM())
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
	forge := func() string {
		// Caddy fails a method this long before any handler has run.
		request := st.Must(http.NewRequestWithContext(t.Context(), strings.Repeat("M", 33), c.URL, io.MultiReader(strings.NewReader("a=b"))))
		request.Header = http.Header{"X-Saml-Subject": {"a"}, "X-Remote-User": {"b"}, "Connection": {"Upgrade"}, "Upgrade": {"h2c"}}
		request.Trailer = http.Header{"X-Saml-Subject": {"c"}, "Other": {"d"}}
		st.Must(0, st.Must(rig.Client.Do(request)).Body.Close()) //nolint:bodyclose // It is closed here.
		got := upstream.Last()
		return fmt.Sprint(got.Header["X-Saml-Subject"], got.Header["X-Remote-User"], got.Header["Upgrade"], got.Trailer)
	}
	site := func(fix string) string {
		return expand(c.URL+" { "+loginBlock()+"reverse_proxy UP; handle_errors { "+fix+"reverse_proxy UP } }", upstream.URL, "")
	}
	c.Configure(site("")).Start()
	st.Equal(t, "warned at the start", c.Logged("a route of handle_errors")["level"], "warn")
	st.Equal(t, "before", forge(), "[a] [b] [h2c] map[Other:[d] X-Saml-Subject:[c]]")
	c.Configure(site("saml_bearer_strip; ")).Reload()
	st.Equal(t, "after", forge(), "[] [] [] map[Other:[d]]")
}

func TestStripTakesNoMatcher(t *testing.T) {
	status, _, stderr := rig.NewPlain(t).Configure("a.example {\nsaml_bearer_strip /x\n}").Run("", "validate")
	st.Equal(t, "status", status, 1)
	st.Contains(t, stderr, "takes no matcher, argument or option", "/x")
}
