package interop

import (
	"crypto"
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// startHydra returns the example, set up by its own script, and Hydra's admin URL.
func startHydra(t *testing.T) (*example, string) {
	t.Helper()
	binary := os.Getenv("HYDRA")
	if binary == "" {
		t.Skip("HYDRA does not name a built Hydra; `make interop` builds one")
	}
	for _, device := range st.Must(net.Interfaces()) {
		if device.Flags&(net.FlagUp|net.FlagLoopback) == net.FlagUp {
			t.Fatalf("Hydra queues telemetry even when opted out, and %s is up; `make interop` runs it with only loopback", device.Name)
		}
	}
	need(t, "curl", "curl", "--version")
	need(t, "jq", "jq", "--version")

	adminPort := st.FreePort()
	admin := fmt.Sprintf("http://127.0.0.1:%d", adminPort)
	e := startExample(t, "hydra", "/oauth2/token", "HYDRA_ADMIN="+admin)
	hydra := e.command(binary, "serve", "all", "--dev", "--sqa-opt-out")
	hydra.Env = append(hydra.Env, "DSN=memory", "SQA_OPT_OUT=true", "URLS_SELF_ISSUER="+e.URL, "SECRETS_SYSTEM="+rand.Text()+rand.Text(),
		"SERVE_PUBLIC_HOST=127.0.0.1", fmt.Sprint("SERVE_PUBLIC_PORT=", e.upstreamPort),
		"SERVE_ADMIN_HOST=127.0.0.1", fmt.Sprint("SERVE_ADMIN_PORT=", adminPort))
	st.Start(t, hydra, e.upstreamPort)
	st.Eventually(t, "Hydra to be ready", func() bool { return rig.Get(t, admin+"/health/ready").Status == http.StatusOK })
	st.Output(t, e.command(filepath.Join(e.folder, "setup.sh")))
	return e, admin
}

func TestHydra(t *testing.T) {
	e, admin := startHydra(t)
	introspect := func(token string) rig.Reply {
		return rig.Post(t, admin+"/admin/oauth2/introspect", "token="+url.QueryEscape(token))
	}

	t.Run("grant", func(t *testing.T) {
		for _, subject := range []string{st.Subject, "zoë@example.com"} {
			token := e.asClient(e.tokenPath, e.grant(subject)).Token(t)
			has(t, introspect(token), "active", "true", "sub", subject, "client_id", client, "scope", "read")
		}
	})

	t.Run("probe", e.passesProbeByAssertion)

	t.Run("client credentials and revocation", func(t *testing.T) {
		token := e.asClient(e.tokenPath, "grant_type=client_credentials&scope=read").Token(t)
		has(t, introspect(token), "active", "true", "sub", client, "client_id", client)
		if reply := e.asClient("/oauth2/revoke", "token="+url.QueryEscape(token)); reply.Status != http.StatusOK {
			t.Fatalf("revocation: %d %s", reply.Status, reply.Body)
		}
		has(t, introspect(token), "active", "false")
	})

	t.Run("a client that only names itself", func(t *testing.T) {
		upstreamRefuses(t, rig.Post(t, e.endpoint(), e.grant(st.Subject)+"&client_id="+client), "invalid_client")
	})

	t.Run("advice on an issuer that it does not trust", func(t *testing.T) {
		e.changed(t, "forward jwt_bearer", "forward jwt_bearer {\nissuer urn:other\n}")
		e.advises(t, e.asClient(e.tokenPath, e.grant(st.Subject)), "check that it knows the user", "the `issuer` \"urn:other\"")
	})

	t.Run("advice on another audience for the client", func(t *testing.T) {
		e.changed(t, "forward jwt_bearer", "forward jwt_bearer {\nclient_audience urn:other\n}")
		e.advises(t, e.asClient(e.tokenPath, e.grant(st.Subject)), "check that the client reports", "\"urn:other\" (`client_audience`)")
	})

	t.Run("forged direct requests", func(t *testing.T) {
		direct := func(grantBy, clientBy crypto.Signer) rig.Reply {
			return rig.Post(t, e.upstream+e.tokenPath, url.Values{
				"grant_type":            {"urn:ietf:params:oauth:grant-type:jwt-bearer"},
				"assertion":             {e.jwt(grantBy, nil)},
				"client_assertion_type": {"urn:ietf:params:oauth:client-assertion-type:jwt-bearer"},
				"client_assertion":      {e.jwt(clientBy, claims{"iss": client, "sub": client})},
			}.Encode())
		}
		caddy, forger := e.caddyKey(), clientKey().Key
		direct(caddy, caddy).Token(t)
		upstreamRefuses(t, direct(forger, caddy), "invalid_grant")
		upstreamRefuses(t, direct(caddy, forger), "invalid_client")
	})
}
