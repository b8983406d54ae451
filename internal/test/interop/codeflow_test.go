package interop

import (
	"cmp"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// What the examples of the authorization_code mode register.
const (
	redirectURI  = "https://as.example.com/saml/callback"
	clientSecret = "the-secret-of-reports"
)

// codeFlow is a running example of that mode.
type codeFlow struct {
	*example
	authorizationPath, scope string
	users                    [2]string
	// ownerOf asks the server whose token a reply has.
	ownerOf func(*testing.T, rig.Reply) string
}

func (c codeFlow) exchange(form string) rig.Reply {
	return rig.Post(c.t, c.endpoint(), form, "Authorization", rig.Basic(client, clientSecret))
}

// browse asks for a code as a browser would, and returns the last response.
// With direct, each request goes past Caddy, as only a local process could.
func (c codeFlow) browse(direct bool, headers ...string) rig.Reply {
	site := st.Must(url.Parse(c.URL))
	browser := &http.Client{Jar: st.Must(cookiejar.New(nil)), CheckRedirect: rig.Client.CheckRedirect}
	address := st.Must(site.Parse(c.authorizationPath + "?" + url.Values{
		"response_type": {"code"}, "client_id": {client}, "redirect_uri": {redirectURI}, "scope": {c.scope}, "state": {"s"},
		"code_challenge": {strings.Repeat("a", 43)}, "code_challenge_method": {"S256"},
	}.Encode()))
	var reply rig.Reply
	for range 10 {
		base := c.URL
		if direct {
			base = c.upstream
		}
		reply = rig.Send(c.t.Context(), browser, http.MethodGet, base+address.RequestURI(), "", append(headers, "Host", site.Host, "Accept", "text/html")...)
		if address = st.Must(address.Parse(cmp.Or(reply.Header.Get("Location"), "about:blank"))); address.Host != site.Host {
			break
		}
	}
	return reply
}

// dialect is what differs between the servers of that mode.
type dialect struct {
	// userHeader is believed together with the headers of proof, as names and values in turn.
	userHeader string
	proof      []string
	// wrongSecret and noSecret are the server's errors for a client.
	wrongSecret, noSecret string
	// failedRules are those of the probe that it cannot keep.
	failedRules string
}

const (
	likelyUser    = "most likely the user header is not trusted, or the user is unknown"
	likelyConsent = "most likely consent is not waived"
	likelyClient  = "most likely the client is not registered"
)

// holds runs what every one of these examples must show, for a server that believes X-Remote-User alone.
// Such a server believes whoever can connect, as the probe can here.
func (c codeFlow) holds(t *testing.T, alsoFailed ...string) {
	failed := strings.Join(append(alsoFailed, "direct"), " ")
	c.holdsIn(t, dialect{userHeader: "X-Remote-User", wrongSecret: "invalid_client", noSecret: "invalid_client", failedRules: failed})
}

func (c codeFlow) holdsIn(t *testing.T, d dialect) {
	t.Run("each user gets a token of their own", func(t *testing.T) {
		for _, user := range []string{c.users[0], c.users[1], c.users[0]} {
			reply := c.exchange(c.grant(user))
			reply.Token(t)
			st.Equal(t, "owner", c.ownerOf(t, reply), user)
			st.Equal(t, "refresh token and cookie", reply.Field("refresh_token")+reply.Header.Get("Set-Cookie"), "")
		}
	})
	t.Run("an outsider's user header gets no code", func(t *testing.T) {
		as := func(name string) []string { return append([]string{name, c.users[0]}, d.proof...) }
		st.Contains(t, c.browse(true, as(d.userHeader)...).Header.Get("Location"), redirectURI, "code=")
		for _, name := range []string{d.userHeader, strings.ToLower(d.userHeader), strings.ReplaceAll(d.userHeader, "-", "_"), strings.ReplaceAll(d.userHeader, "-", ".")} {
			getsNoCode(t, name, c.browse(false, as(name)...))
		}
	})
	t.Run("probe", func(t *testing.T) {
		got := c.probe(c.users[0], "--client-secret", clientSecret)
		if c.passesProbe(t, got, d.failedRules); d.proof == nil {
			st.Contains(t, got.Details["direct"], "got a code")
		}
	})
	t.Run("a replay gets no token", func(t *testing.T) {
		form := c.grant(c.users[0])
		c.exchange(form).Token(t)
		c.Refuses(c.exchange(form), 400, "invalid_grant", "replayed")
	})
	t.Run("a wrong secret gets no token, and spends the assertion", func(t *testing.T) {
		form := c.grant(c.users[0])
		upstreamRefuses(t, rig.Post(t, c.endpoint(), form, "Authorization", rig.Basic(client, "wrong")), d.wrongSecret)
		c.Refuses(c.exchange(form), 400, "invalid_grant", "replayed")
		upstreamRefuses(t, rig.Post(t, c.endpoint(), c.grant(c.users[0])+"&client_id="+client), d.noSecret)
	})
	t.Run("advice on a wrong secret", func(t *testing.T) {
		reply := rig.Post(t, c.endpoint(), c.grant(c.users[0]), "Authorization", rig.Basic(client, "wrong"))
		c.advises(t, reply, "check that the client reports is registered, with the secret that the caller sent")
	})
	t.Run("a subject outside the patterns", func(*testing.T) {
		c.Refuses(c.exchange(c.grant("admin")), 400, "invalid_grant", "subject_not_allowed")
	})
	t.Run("a client that is not registered", func(t *testing.T) {
		c.withClient(t, "unregistered", likelyClient)
	})
}

func getsNoCode(t *testing.T, what string, reply rig.Reply) {
	t.Helper()
	if reply.Status == 0 || strings.Contains(reply.Header.Get("Location"), "code=") {
		t.Errorf("%s got %d %v", what, reply.Status, reply.Header)
	}
}

// withClient lets another client use the redirect URI, and requires the log to say why its login stops.
func (c codeFlow) withClient(t *testing.T, id, cause string) {
	t.Helper()
	original := st.Read(t, c.folder+"/Caddyfile")
	c.Configure(st.Edit(original, redirectURI+" "+client, redirectURI)).Reload()
	defer func() { c.Configure(original).Reload() }()
	rig.Client.CloseIdleConnections()
	c.stops(t, rig.Post(t, c.endpoint(), c.grant(c.users[0])+"&client_id="+id), cause)
}

func (c codeFlow) stops(t *testing.T, reply rig.Reply, cause string) {
	t.Helper()
	line := c.Refuses(reply, 400, "invalid_grant", "login_failed")
	st.Contains(t, fmt.Sprint(line["detail"]), cause)
	st.Equal(t, "released", line["released"], true)
}

const (
	// samlSecret is what Caddy and the Java servers share.
	samlSecret = "known+to/Caddy-and-the-server="
	// base64Secret has the characters that form-encoding changes.
	base64Secret = "c2VjcmV0+b2Yg/cmVwb3J0cw==" //nolint:gosec // Made up for the tests.
)

// javaFlow is a running example whose server is a Maven project, and believes
// X-Saml-Subject only together with X-Saml-Secret.
type javaFlow struct {
	codeFlow
	dir    string
	args   []string
	server *st.Process
}

// startJavaFlow serves an example whose endpoints lie under prefix. The server
// names a token's user in the member owner of its answer at introspection.
func startJavaFlow(t *testing.T, name, prefix, introspection, owner string, jvmOptions ...string) *javaFlow {
	t.Helper()
	e := startExample(t, name, prefix+"/token", "SAML_SECRET="+samlSecret, "REPORTS_SECRET="+clientSecret)
	for line := range strings.Lines(e.Log()) {
		if strings.Contains(line, `"level":"warn"`) && strings.Contains(line, "saml_bearer") && !strings.Contains(line, "a new signing key") {
			t.Errorf("the Caddyfile loads with a warning: %s", line)
		}
	}
	dir, classPath := compile(t, e.folder)
	j := &javaFlow{dir: dir, args: append(jvmOptions, "-XX:TieredStopAtLevel=1", "-Djava.io.tmpdir="+dir, "-cp", classPath, "example.StandIn")}
	j.codeFlow = codeFlow{e, prefix + "/authorize", "read", [2]string{st.Subject, "bob@example.com"}, func(t *testing.T, reply rig.Reply) string {
		return rig.Post(t, e.URL+introspection, "token="+url.QueryEscape(reply.Token(t)), "Authorization", rig.Basic(client, clientSecret)).Field(owner)
	}}
	j.serve(t)
	return j
}

// serve replaces the server by one that runs until the test ends. Each change
// of its environment is NAME=value, or a NAME to unset.
func (j *javaFlow) serve(t *testing.T, changes ...string) {
	t.Helper()
	if j.server != nil {
		j.server.Kill()
	}
	cmd := j.command("java", j.args...)
	cmd.Dir, cmd.Env = j.dir, append(cmd.Env, fmt.Sprint("PORT=", j.upstreamPort))
	for _, change := range changes {
		name, _, isSet := strings.Cut(change, "=")
		cmd.Env = slices.DeleteFunc(cmd.Env, func(variable string) bool { return strings.HasPrefix(variable, name+"=") })
		if isSet {
			cmd.Env = append(cmd.Env, change)
		}
	}
	j.server = st.StartWithin(t, jvmStart, cmd, j.upstreamPort)
	// On a busy machine, a new JVM's first answer can take longer than Caddy allows a login.
	j.direct("X-Saml-Secret", samlSecret)
}

// direct asks for a code past Caddy, as the first user.
func (j *javaFlow) direct(headers ...string) rig.Reply {
	return j.browse(true, append(headers, "X-Saml-Subject", j.users[0])...)
}

// holds adds what these servers have in common to what every example must show.
func (j *javaFlow) holds(t *testing.T, d dialect) {
	d.userHeader, d.proof = "X-Saml-Subject", []string{"X-Saml-Secret", samlSecret}
	j.holdsIn(t, d)
	t.Run("past Caddy, only the right X-Saml-Secret gets a code", func(t *testing.T) {
		st.Contains(t, j.direct("X-Saml-Secret", samlSecret).Header.Get("Location"), redirectURI, "code=")
		getsNoCode(t, "no secret", j.direct())
		for _, wrong := range []string{"", "wrong", samlSecret[:len(samlSecret)-1], samlSecret + "=", strings.ToUpper(samlSecret)} {
			getsNoCode(t, fmt.Sprintf("the secret %q", wrong), j.direct("X-Saml-Secret", wrong))
		}
		getsNoCode(t, "no user", j.browse(true, "X-Saml-Secret", samlSecret))
	})
	t.Run("no session of a login is logged in", func(t *testing.T) {
		for _, secret := range []string{samlSecret, "wrong"} {
			cookie, _, _ := strings.Cut(j.direct("X-Saml-Secret", secret).Header.Get("Set-Cookie"), ";")
			getsNoCode(t, "the cookie for "+secret, j.browse(false, "Cookie", cookie))
		}
	})
	t.Run("the scope rule holds", func(t *testing.T) {
		has(t, j.exchange(j.grant(j.users[0])), "scope", "read")
		j.Refuses(j.exchange(j.grant(j.users[0])+"&scope=write"), 400, "invalid_scope", "scope_not_granted")
	})
	t.Run("the log explains a wrong client secret", func(t *testing.T) {
		reply := rig.Post(t, j.endpoint(), j.grant(j.users[0]), "Authorization", rig.Basic(client, "wrong"))
		j.advises(t, reply, "the upstream answered 401", "; check that the client reports is registered, with the secret that the caller sent")
	})
	t.Run("an unknown user", func(t *testing.T) { j.stops(t, j.exchange(j.grant("nobody@example.com")), likelyUser) })
	t.Run("a disabled user", func(t *testing.T) { j.stops(t, j.exchange(j.grant("gone@example.com")), likelyUser) })
	t.Run("consent is not waived", func(t *testing.T) { j.withClient(t, "asks", likelyConsent) })
	for name, line := range map[string]string{"Caddy has another secret": "secret another-secret-than-the-server's", "Caddy has no secret": ""} {
		t.Run(name, func(t *testing.T) {
			j.changed(t, "secret {env.SAML_SECRET}", line)
			j.stops(t, j.exchange(j.grant(j.users[0])), likelyUser)
		})
	}
	t.Run("the redirect URI is not the registered one", func(t *testing.T) {
		j.changed(t, redirectURI, "https://as.example.com/elsewhere")
		j.stops(t, j.exchange(j.grant(j.users[0])), likelyClient)
	})
}

// unruledScopes are those of a token that neither the caller nor a rule has named any for.
func (j *javaFlow) unruledScopes(t *testing.T) string {
	t.Helper()
	j.changed(t, "scopes read", "")
	reply := j.exchange(j.grant(j.users[0]))
	reply.Token(t)
	return strings.Join(slices.Sorted(strings.FieldsSeq(reply.Field("scope"))), " ")
}

// lending has Caddy send base64Secret for a caller who names no client.
func (j *javaFlow) lending(t *testing.T, way string) rig.Reply {
	t.Helper()
	j.changed(t, "forward ", fmt.Sprintln("upstream_client", client, base64Secret, way)+"forward ")
	return rig.Post(t, j.endpoint(), j.grant(j.users[0]))
}

// needsRawBasic replaces the server, so it comes after the cases that need the first one.
func (j *javaFlow) needsRawBasic(t *testing.T) {
	j.serve(t, "REPORTS_SECRET="+base64Secret)
	j.advises(t, j.lending(t, ""), "the upstream answered 401", "; check that the client reports is registered with the secret of `upstream_client`", "write `basic_raw`")
	j.lending(t, "basic_raw").Token(t)
}

// trustsNobodyWithoutSecret replaces the server too.
func (j *javaFlow) trustsNobodyWithoutSecret(t *testing.T) {
	for name, change := range map[string]string{"unset": "SAML_SECRET", "empty": "SAML_SECRET="} {
		t.Run(name, func(t *testing.T) {
			j.serve(t, change)
			getsNoCode(t, "no secret", j.direct())
			for _, secret := range []string{"", "null", "${SAML_SECRET}"} {
				getsNoCode(t, fmt.Sprintf("the secret %q", secret), j.direct("X-Saml-Secret", secret))
			}
			j.stops(t, j.exchange(j.grant(j.users[0])), likelyUser)
		})
	}
}
