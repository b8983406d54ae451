package interop

import (
	"cmp"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/url"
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

// holds runs what every one of these examples must show.
func (c codeFlow) holds(t *testing.T) {
	t.Run("each user gets a token of their own", func(t *testing.T) {
		for _, user := range []string{c.users[0], c.users[1], c.users[0]} {
			reply := c.exchange(c.grant(user))
			reply.Token(t)
			st.Equal(t, "owner", c.ownerOf(t, reply), user)
			st.Equal(t, "refresh token and cookie", reply.Field("refresh_token")+reply.Header.Get("Set-Cookie"), "")
		}
	})
	t.Run("an outsider's user header gets no code", func(t *testing.T) {
		st.Contains(t, c.browse(true, "X-Remote-User", c.users[0]).Header.Get("Location"), redirectURI, "code=")
		for _, name := range []string{"X-Remote-User", "x-remote-user", "X_Remote_User", "X.Remote.User"} {
			if reply := c.browse(false, name, c.users[0]); reply.Status == 0 || strings.Contains(reply.Header.Get("Location"), "code=") {
				t.Errorf("%s got %d %v", name, reply.Status, reply.Header)
			}
		}
	})
	t.Run("a replay gets no token", func(t *testing.T) {
		form := c.grant(c.users[0])
		c.exchange(form).Token(t)
		c.Refuses(c.exchange(form), 400, "invalid_grant", "replayed")
	})
	t.Run("a wrong secret gets no token, and spends the assertion", func(t *testing.T) {
		form := c.grant(c.users[0])
		upstreamRefuses(t, rig.Post(t, c.endpoint(), form, "Authorization", rig.Basic(client, "wrong")), "invalid_client")
		c.Refuses(c.exchange(form), 400, "invalid_grant", "replayed")
		upstreamRefuses(t, rig.Post(t, c.endpoint(), c.grant(c.users[0])+"&client_id="+client), "invalid_client")
	})
	t.Run("a subject outside the patterns", func(*testing.T) {
		c.Refuses(c.exchange(c.grant("admin")), 400, "invalid_grant", "subject_not_allowed")
	})
	t.Run("a client that is not registered", func(t *testing.T) {
		c.withClient(t, "unregistered", "most likely the client is not registered")
	})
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
