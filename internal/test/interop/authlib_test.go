package interop

import (
	"strconv"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// TestAuthlib has a server that ignores a client's secret, as RFC 7523 allows.
func TestAuthlib(t *testing.T) {
	need(t, "Authlib", python, "-c", "import authlib, flask")
	c, port := rig.New(t), st.FreePort()
	upstream, endpoint := "http://127.0.0.1:"+strconv.Itoa(port), c.Token()
	site := func(options string) string {
		return st.Edit(c.Site(rig.Issuer("presenters "+client)+options+"\nforward jwt_bearer", upstream), st.Endpoint, endpoint)
	}
	c.Configure(site("")).Start()
	server := st.Command(t, python, abs("testdata", "authlib_server.py"), strconv.Itoa(port), c.URL)
	server.Env = []string{"AUTHLIB_INSECURE_TRANSPORT=1"} // It is on loopback.
	st.Start(t, server, port)
	probe := func() rig.Probed {
		return c.Probe(st.Subject, "--client-id", client, "--client-secret", clientSecret, "--upstream", upstream)
	}

	st.Contains(t, probe().Finds(t, "client_secret", "").Details["client_secret"], "a wrong secret by HTTP Basic got a token", "`client reports`")
	c.Configure(site("client " + client + " {\nsecret " + clientSecret + "\n}")).Reload()
	probe().Finds(t, "", "")
}
