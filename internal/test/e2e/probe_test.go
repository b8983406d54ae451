package e2e

import (
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

const (
	byHeaders  = "forward headers {\nsecret {env.SHARED}\n}\n"
	byJWT      = "forward jwt_bearer {\nkey caddy.key\n}\n"
	byPassword = "forward password {\nkey caddy.key\n}\n"
	byCode     = "forward authorization_code {\nauthorization_endpoint https://as.example.com/oauth/authorize\n" +
		"redirect_uri https://as.example.com/back\nsecret {env.SHARED}\nkey caddy.key\n}\n"
	jwtRules       = "jwt_audience jwt_expiry jwt_reuse"
	refusals       = "replay signature client_secret forged direct"
	checkedByCaddy = "client app {\nsecret {env.APP}\n}\n"
)

// deployment is a running Caddy before a flawed server.
type deployment struct {
	*rig.Caddy
	server   *flawed
	upstream *rig.Upstream
	t        *testing.T
}

// deploy takes the lines of the issuer's block, and the block's other options.
func deploy(t *testing.T, server *flawed, issuer, options string) deployment {
	d := deployment{rig.NewPlain(t), server, server.start(t), t}
	d.Write("caddy.key", caddysKey().KeyPEM())
	d.Env = []string{"SHARED=" + sharedSecret, "APP=" + appSecret}
	d.Configure(d.Site(rig.Issuer("subjects *", issuer)+options, d.upstream.URL)).Start()
	return d
}

// probe also holds the command to what it promises of every run. A later flag replaces an earlier one.
func (d deployment) probe(args ...string) rig.Probed {
	d.t.Helper()
	requests, tokens := len(d.upstream.Seen()), d.server.issued()
	got := d.Probe(st.Subject, append([]string{"--url", d.Token()}, args...)...)
	if secret := regexp.MustCompile(`a-real-|known-to-Caddy|of-the-app|eyJ|PHNhbWw`).FindString(got.Printed); secret != "" {
		d.t.Errorf("it printed %s: %s", secret, got.Printed)
	}
	if tokens = d.server.issued() - tokens; tokens < got.Tokens || tokens > got.Tokens+got.PossibleTokens {
		d.t.Errorf("it caused %d tokens: %s", tokens, got.Printed)
	}
	if requests = len(d.upstream.Seen()) - requests; requests > 60 {
		d.t.Errorf("it caused %d requests", requests)
	}
	for _, seen := range d.upstream.Seen() {
		user := seen.Header.Get("X-Saml-Subject") + st.Must(url.ParseQuery(seen.Text)).Get("username")
		if user != "" && user != st.Subject {
			d.t.Errorf("it named %q", user)
		}
	}
	return got
}

func (d deployment) probeAsApp(args ...string) rig.Probed {
	d.t.Helper()
	return d.probe(append([]string{"--client-id", "app", "--client-secret", "{env.APP}", "--upstream", d.upstream.URL}, args...)...)
}

func TestProbePassesASoundServer(t *testing.T) {
	for mode, rules := range map[string]string{
		byHeaders: "", byCode: "", byJWT: " " + jwtRules, byPassword: " " + jwtRules + " jwt_subject",
	} {
		t.Run(strings.Fields(mode)[1], func(t *testing.T) {
			d := deploy(t, &flawed{}, "clients app", mode)
			st.Equal(t, "rules", strings.Join(d.probeAsApp().Finds(t, "", "").Rules, " "), "token "+refusals+rules)
			d.probe("--client-id", "app", "--upstream", d.upstream.URL).Finds(t, "", "") // by a client assertion
		})
	}
}

func TestProbeFindsEachFlaw(t *testing.T) {
	for _, c := range []struct{ mode, flaw, failed, fix string }{
		{byHeaders, "client", "client_secret", "`secret {env.NAME}` in the block `client app`"},
		{byCode, "client", "client_secret", "whatever `presenters` says"},
		{byJWT, "client", "client_secret", "a wrong secret by HTTP Basic got a token"},
		{byJWT, "secret in the form", "client_secret", "a wrong secret in the form got a token"},
		{byPassword, "no secret", "client_secret", "no secret got a token"},
		{byHeaders, "secret", "direct", "require Caddy's `secret`"},
		{byHeaders, "any secret", "direct", "with a wrong X-Saml-Secret"},
		{strings.Replace(byHeaders, "secret", "grant_type urn:custom\nsecret", 1), "user", "forged direct", "refuse this grant without"},
		{byCode, "secret", "direct", "got a code"},
		{byCode, "any secret", "direct", "with a wrong X-Saml-Secret"},
		{byCode, "user", "forged direct", "its login needs X-Saml-Subject"},
		{byJWT, "key", "forged direct", "a JWT by another key"},
		{byPassword, "key", "forged direct", "verify each JWT"},
		{byJWT, "unsigned", "forged direct", "an unsigned JWT"},
		{byJWT, "audience", "jwt_audience", "check aud"},
		{byJWT, "expiry", "jwt_expiry", "check exp"},
		{byJWT, "reuse", "jwt_reuse", "each jti once"},
		{byPassword, "audience", "jwt_audience", "check aud"},
		{byPassword, "expiry", "jwt_expiry", "check exp"},
		{byPassword, "reuse", "jwt_reuse", "each jti once"},
		{byPassword, "username", "jwt_subject", "sub is the username"},
	} {
		t.Run(strings.Fields(c.mode)[1]+", "+c.flaw, func(t *testing.T) {
			got := deploy(t, &flawed{flaws: []string{c.flaw}}, "", c.mode).probeAsApp().Finds(t, c.failed, "")
			st.Contains(t, got.Details[strings.Fields(c.failed)[0]], c.fix)
		})
	}
	t.Run("accept reuse", func(t *testing.T) {
		got := deploy(t, &flawed{}, "accept reuse", byJWT).probeAsApp().Finds(t, "replay", "")
		st.Contains(t, got.Details["replay"], "remove `accept reuse`")
	})
	t.Run("a client that Caddy vouches for can forge a grant", func(t *testing.T) {
		const lent = byPassword + "client app {\nupstream_secret {env.APP}\n"
		d := deploy(t, &flawed{flaws: []string{"key"}}, "clients app", lent+"}")
		d.probe("--client-id", "app", "--upstream", d.upstream.URL).Finds(t, "forged direct", "")
		d = deploy(t, &flawed{flaws: []string{"key"}}, "clients app", lent+"grant_types "+rig.GrantType+"\n}")
		d.probe("--client-id", "app", "--upstream", d.upstream.URL).Finds(t, "direct", "")
	})
}

// front stands where partners connect, and sends each request where choose says.
func front(t *testing.T, choose func(*http.Request) string) string {
	server := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(st.Must(url.Parse(choose(r.In)))) }})
	t.Cleanup(server.Close)
	return server.URL + "/oauth/token"
}

func TestProbeFindsAFlawBeforeTheServer(t *testing.T) {
	t.Run("two nodes with a store each", func(t *testing.T) {
		d := deploy(t, &flawed{}, "", byJWT)
		second := rig.NewPlain(t)
		second.Write("caddy.key", caddysKey().KeyPEM())
		second.Configure(second.Site(rig.Issuer()+byJWT, d.upstream.URL)).Start()
		var requests atomic.Int32
		balancer := front(t, func(*http.Request) string { return []string{d.URL, d.URL, d.URL, second.URL}[requests.Add(1)%4] })
		st.Contains(t, d.probeAsApp("--url", balancer).Finds(t, "replay", "").Details["replay"], "`replay redis")
	})
	t.Run("a login that goes round Caddy", func(t *testing.T) {
		d := deploy(t, &flawed{flaws: []string{"secret"}}, "", byCode)
		balancer := front(t, func(r *http.Request) string {
			return map[string]string{http.MethodPost: d.URL, http.MethodGet: d.upstream.URL}[r.Method]
		})
		d.probeAsApp("--url", balancer).Finds(t, "forged direct", "")
	})
	t.Run("a token endpoint that goes round Caddy", func(t *testing.T) {
		d := deploy(t, &flawed{flaws: []string{"user"}}, "", byHeaders)
		got := d.probeAsApp("--url", front(t, func(*http.Request) string { return d.upstream.URL }))
		st.Contains(t, got.Finds(t, "replay signature forged direct", "").Details["signature"], "passes saml_bearer")
	})
}

func TestProbePassesWithASecretThatCaddyChecks(t *testing.T) {
	for _, mode := range []string{byHeaders, byJWT, byPassword, byCode} {
		t.Run(strings.Fields(mode)[1], func(t *testing.T) {
			d := deploy(t, &flawed{flaws: []string{"client"}}, "", mode+checkedByCaddy)
			d.probeAsApp().Finds(t, "", "")
			st.Equal(t, "verified", d.Logged(`"outcome":"accepted"`)["client_verified"], true)

			before := len(d.upstream.Seen())
			d.Refuses(rig.Post(t, d.Token(), fresh(), "Authorization", rig.Basic("app", "wrong")), 401, "invalid_client", "wrong_client_secret")
			st.Equal(t, "requests to the upstream", len(d.upstream.Seen()), before)
			st.Equal(t, "the secret is logged", strings.Contains(d.Log(), "of-the-app"), false)
		})
	}
}

func TestProbeNeedsEvidence(t *testing.T) {
	answering := func(status int) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }
	}
	for name, refuse := range map[string]http.HandlerFunc{
		"a 500": answering(500), "a 429": answering(429), "a 200 with nothing in it": answering(200),
		"a broken connection": func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	} {
		t.Run(name+" is no refusal", func(t *testing.T) {
			got := deploy(t, &flawed{refuse: refuse}, "", byJWT).probeAsApp().Finds(t, "client_secret forged direct "+jwtRules, "")
			st.Contains(t, got.Details["forged"], "that is no refusal")
		})
	}
	t.Run("nor is a 500 at a login", func(t *testing.T) {
		deploy(t, &flawed{refuse: answering(500)}, "", byCode+checkedByCaddy).probeAsApp().Finds(t, "forged direct", "")
	})
	t.Run("nor a login without end", func(t *testing.T) {
		again := func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/login", http.StatusFound) }
		deploy(t, &flawed{refuse: again}, "", byCode+checkedByCaddy).probeAsApp().Finds(t, "forged direct", "")
	})
	t.Run("nor a time-out", func(t *testing.T) {
		hang := func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }
		got := deploy(t, &flawed{refuse: hang}, "", byHeaders+checkedByCaddy).probeAsApp().Finds(t, "direct", "")
		st.Equal(t, "possible tokens", got.PossibleTokens, 1)
	})
	for _, mode := range []string{byHeaders, byCode} {
		t.Run("where --upstream leads, "+strings.Fields(mode)[1], func(t *testing.T) {
			d := deploy(t, &flawed{flaws: []string{"secret"}}, "", mode)
			closed := d.probeAsApp("--upstream", fmt.Sprint("http://127.0.0.1:", st.FreePort())).Finds(t, "", "")
			st.Contains(t, closed.Details["direct"], "from this host only")
			st.Contains(t, d.probeAsApp("--upstream", d.upstream.URL+"/elsewhere").Finds(t, "direct", "").Details["direct"], "404", "no refusal")
			st.Contains(t, d.probeAsApp("--upstream", d.URL).Finds(t, "", "direct").Details["direct"], "nothing would go past Caddy")
			st.Contains(t, d.probe("--client-id", "app", "--client-secret", appSecret).Finds(t, "", "direct").Details["direct"], "--upstream")
		})
	}
	t.Run("a key that the running Caddy does not have", func(t *testing.T) {
		d := deploy(t, &flawed{}, "", byJWT)
		d.Write("caddy.key", st.Server().KeyPEM())
		st.Contains(t, d.probeAsApp().Finds(t, "", jwtRules).Details["jwt_reuse"], "even a good JWT")
	})
	t.Run("a secret that cannot be read here", func(t *testing.T) {
		d := deploy(t, &flawed{}, "", byJWT+"upstream_client app {env.APP}")
		d.probe().Finds(t, "", "client_secret direct")
		d.Env = nil
		st.Contains(t, d.probe().Finds(t, "", "client_secret direct "+jwtRules).Details["jwt_reuse"], "{env.APP} is not set")
	})
}

func TestProbeTicksOnlyWhatItHasShown(t *testing.T) {
	const lent = "client app {\nsecret {env.SHARED}x\nupstream_secret {env.APP}\n}\n"
	asPartner := []string{"--client-secret", "{env.SHARED}x"}
	for _, c := range []struct{ mode, flaw, failed, line string }{
		{byJWT, "key", "direct", "any client that may use this grant"},
		{byHeaders, "secret", "direct", "any client that may use this grant"},
		{byPassword, "key", "", "let no other client use this grant"},
		{byJWT, "none", "", "got no token (401 invalid_client)"},
	} {
		t.Run("a lent secret, "+strings.Fields(c.mode)[1]+", "+c.flaw, func(t *testing.T) {
			got := deploy(t, &flawed{flaws: []string{c.flaw}}, "", c.mode+lent).probeAsApp(asPartner...).Finds(t, c.failed, "")
			st.Contains(t, got.Details["direct"], c.line)
			st.Contains(t, got.Details["client_secret"], "without `presenters`")
		})
	}
	t.Run("a lent secret goes past nothing that stands before Caddy", func(t *testing.T) {
		d := deploy(t, &flawed{}, "", byJWT+lent)
		balancer := front(t, func(r *http.Request) string {
			st.Equal(t, "the balancer saw it", r.Header.Get("Authorization") == rig.Basic("app", appSecret), false)
			return d.URL
		})
		d.probeAsApp(append(asPartner, "--url", balancer)...).Finds(t, "", "")
	})
	t.Run("Caddy under another name", func(t *testing.T) {
		d := deploy(t, &flawed{flaws: []string{"secret"}}, "", byHeaders)
		alias := front(t, func(*http.Request) string { return d.URL })
		st.Contains(t, d.probeAsApp("--upstream", alias).Finds(t, "", "direct").Details["direct"], "--upstream leads to Caddy")
	})
	t.Run("some other web server", func(t *testing.T) {
		got := deploy(t, &flawed{flaws: []string{"secret"}}, "", byCode).probeAsApp("--upstream", rig.NewUpstream(t, nil).URL)
		st.Contains(t, got.Finds(t, "", "direct").Details["direct"], "own login gets no code there")
	})
	t.Run("a login at another host", func(t *testing.T) {
		mode := strings.Replace(byCode, "as.example.com/oauth/authorize", "login.example.com/oauth/authorize", 1)
		st.Contains(t, deploy(t, &flawed{}, "", mode).probeAsApp().Finds(t, "", "forged").Details["forged"], "another origin")
	})
	t.Run("a server that locks the client", func(t *testing.T) {
		deploy(t, &flawed{flaws: []string{"secret", "lock"}}, "", byHeaders).probeAsApp().Finds(t, "direct", "")
	})
	t.Run("a code in a Location that is no URL", func(t *testing.T) {
		odd := func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", "https://as.example.com/back?code="+realCode+"#100%")
			w.WriteHeader(http.StatusFound)
		}
		st.Contains(t, deploy(t, &flawed{refuse: odd}, "", byCode+checkedByCaddy).probeAsApp().Finds(t, "forged direct", "").Details["forged"], "got a code")
	})
}

func TestProbeGoesNowhereElse(t *testing.T) {
	elsewhere := rig.NewUpstream(t, nil)
	away := func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, elsewhere.URL, http.StatusTemporaryRedirect)
	}
	for _, mode := range []string{byJWT, byCode} {
		d := deploy(t, &flawed{refuse: away}, "", mode)
		d.Configure(d.Site(rig.Issuer("subjects *")+"issuer urn:other {\nsubjects x\nmetadata "+elsewhere.URL+"\n}\n"+mode, d.upstream.URL))
		d.Env = append(d.Env, "HTTP_PROXY="+elsewhere.URL, "NO_PROXY=", "no_proxy=")
		st.Contains(t, d.probeAsApp().Details["forged"], "307")
	}
	st.Equal(t, "requests", len(elsewhere.Seen()), 0)
}

func TestProbeMakesNoKeyAndNoStore(t *testing.T) {
	d, data := deploy(t, &flawed{flaws: []string{"key"}}, "", "forward jwt_bearer"), t.TempDir()
	d.probeAsApp().Finds(t, "forged direct", "") // with the key in Caddy's storage
	d.Env = append(d.Env, "XDG_DATA_HOME="+data)
	st.Contains(t, d.probeAsApp().Finds(t, "forged direct", jwtRules).Details["jwt_expiry"], "it needs Caddy's signing key")
	st.Must(0, fs.WalkDir(os.DirFS(data), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			t.Errorf("it made %s", filepath.Join(data, path))
		}
		return err
	}))
}

func TestProbeSaysWhyThereIsNoToken(t *testing.T) {
	logged := func(d deployment, got rig.Probed) string {
		return fmt.Sprint(d.Logged(`"id":"` + regexp.MustCompile(`[A-Z2-7]{26}`).FindString(got.Details["token"]))["detail"])
	}
	for _, c := range []struct {
		name, issuer, mode, skipped string
		args                        []string
	}{
		{"a wrong secret", "", byJWT, " " + jwtRules, []string{"--client-secret", "not-that-of-the-app"}},
		{"a wrong secret after a login", "", byCode, "", []string{"--client-secret", "not-that-of-the-app"}},
		{"another audience", "", strings.Replace(byJWT, "key", "audience urn:other\nkey", 1), " " + jwtRules, nil},
		{"another shared secret", "", strings.Replace(byHeaders, "{env.SHARED}", "{env.SHARED}x", 1), "", nil},
		{"a login that fails", "", strings.Replace(byCode, "{env.SHARED}", "{env.SHARED}x", 1), "", nil},
		{"a token that is withheld", "scopes write", byHeaders, "", nil},
		{"a rule of the issuer", "presenters other", byHeaders, "", nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			d := deploy(t, &flawed{}, c.issuer, c.mode)
			got := d.probeAsApp(c.args...).Finds(t, "token", refusals+c.skipped)
			st.Contains(t, got.Details["token"], logged(d, got))
		})
	}
	t.Run("a cause that only the server can show", func(t *testing.T) {
		got := deploy(t, &flawed{}, "scopes write", byHeaders).probe("--client-id", "app", "--client-secret", appSecret)
		st.Contains(t, got.Finds(t, "token", refusals).Details["token"], "502 server_error", "with --upstream")
	})
	t.Run("a configuration that is not loaded", func(t *testing.T) {
		d := deploy(t, &flawed{}, "presenters other", byHeaders)
		d.Configure(d.Site(rig.Issuer()+byHeaders, d.upstream.URL))
		st.Contains(t, d.probeAsApp().Finds(t, "token", refusals).Details["token"], "may not present", "has Caddy loaded it?")
	})
	t.Run("a URL that leads elsewhere or nowhere", func(t *testing.T) {
		d := deploy(t, &flawed{}, "", byHeaders)
		st.Contains(t, d.probeAsApp("--url", d.URL+"/other").Finds(t, "token", refusals).Details["token"], "404, and not through saml_bearer")
		d.Kill()
		st.Contains(t, d.probeAsApp().Finds(t, "token", refusals).Details["token"], "is Caddy running")
	})
}

func TestProbeSendsWhatIsNeeded(t *testing.T) {
	for flaw, way := range map[string]string{"raw basic": "not form-encoded", "only the form": "in the form"} {
		t.Run(flaw, func(t *testing.T) {
			st.Contains(t, deploy(t, &flawed{flaws: []string{flaw}}, "", byJWT).probeAsApp().Finds(t, "", "").Details["token"], way)
		})
	}
	t.Run("the issuer's rules", func(t *testing.T) {
		const rules = "require groups staff\nrequire mail\nsubject_attribute mail\nauthn_context urn:mfa\nscope read groups readers\nscope admin groups admins"
		d := deploy(t, &flawed{}, rules+"\nattribute groups", "strict\n"+byHeaders)
		d.probeAsApp("--scope", "read").Finds(t, "", "")
		st.Equal(t, "attributes", d.upstream.Seen()[0].Header.Get("X-Saml-Attributes"), `{"groups":["staff","readers"]}`)
	})
	t.Run("the public host, under check_host", func(t *testing.T) {
		d := deploy(t, &flawed{}, "", byHeaders)
		d.Configure(st.Edit(d.Site(rig.Issuer()+"check_host\n"+byHeaders, d.upstream.URL), d.URL, fmt.Sprint(":", d.Port))).Reload()
		d.probeAsApp().Finds(t, "", "")
	})
	t.Run("a client with the same key, and an audience of its own", func(t *testing.T) {
		d := deploy(t, &flawed{}, "", "client_assertion_audience urn:as\nclient app {\ncertificate idp.pem\n}\n"+byJWT)
		d.probe("--client-id", "app").Finds(t, "", "direct")
	})
}
