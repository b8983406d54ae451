package interop

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

const keycloakToken = "/realms/example/protocol/openid-connect/token"

// keycloak is an example's Caddy before a Keycloak that has imported the example's realm.
type keycloak struct {
	*example
	adminPassword string
}

func startKeycloak(t *testing.T, version, name string, env ...string) keycloak {
	t.Helper()
	home := rig.Repository(".tools/keycloak-" + version)
	if _, err := os.Stat(home); err != nil {
		st.Must(0, os.MkdirAll(home+".new", 0o750))
		maven(t, home+".new", "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:unpack", "-Dmdep.overWriteReleases",
			"-Dartifact=org.keycloak:keycloak-quarkus-dist:"+version+":zip", "-DoutputDirectory=.")
		st.Must(0, os.Rename(filepath.Join(home+".new", filepath.Base(home)), home))
		st.Must(0, os.RemoveAll(home+".new"))
	}
	k := keycloak{startExample(t, name, keycloakToken, env...), rand.Text()}
	server := k.command(filepath.Join(home, "bin/kc.sh"), "start-dev", "--db", "dev-mem", "--hostname", k.URL,
		"--proxy-headers", "xforwarded", "--http-host", "127.0.0.1", "--http-port", strconv.Itoa(k.upstreamPort))
	server.Env = append(server.Env, "KC_BOOTSTRAP_ADMIN_USERNAME=admin", "KC_BOOTSTRAP_ADMIN_PASSWORD="+k.adminPassword)
	st.StartWithin(t, jvmStart, server, k.upstreamPort)
	st.Within(t, jvmStart, "Keycloak's administrator", func() bool { return k.logInAdmin(t).Status == http.StatusOK })

	// This is the request of the console's "Create realm".
	k.admin(t, http.MethodPost, "", strings.ReplaceAll(st.Read(t, filepath.Join(k.folder, "realm.json")), "https://as.example.com", k.URL))
	return k
}

func (k keycloak) logInAdmin(t *testing.T) rig.Reply {
	return rig.Send(t.Context(), http.DefaultClient, http.MethodPost, k.upstream+"/realms/master/protocol/openid-connect/token",
		"grant_type=password&client_id=admin-cli&username=admin&password="+k.adminPassword)
}

// admin makes a request below /admin/realms, which must succeed.
func (k keycloak) admin(t *testing.T, method, path, body string) string {
	t.Helper()
	reply := rig.Send(t.Context(), http.DefaultClient, method, k.upstream+"/admin/realms"+path, body,
		"Authorization", "Bearer "+k.logInAdmin(t).Token(t), "Content-Type", "application/json")
	if reply.Status/100 != 2 {
		t.Fatalf("%s %s: %d %s", method, path, reply.Status, reply.Body)
	}
	return reply.Body
}

// secretOf returns the secret that Keycloak has made for a client.
func (k keycloak) secretOf(t *testing.T, clientID string) string {
	t.Helper()
	var clients []struct{ Secret string }
	st.Must(0, json.Unmarshal([]byte(k.admin(t, http.MethodGet, "/example/clients?clientId="+clientID, "")), &clients))
	if len(clients) != 1 || len(clients[0].Secret) < 32 {
		t.Fatalf("Keycloak made no secret for %s", clientID)
	}
	return clients[0].Secret
}

// ownerOf asks Keycloak whose token a reply has, and for which client.
func (k keycloak) ownerOf(t *testing.T, reply rig.Reply) string {
	t.Helper()
	var token struct{ Sub, Azp string }
	st.Must(0, json.Unmarshal(st.Must(base64.RawURLEncoding.DecodeString(strings.Split(reply.Token(t), ".")[1])), &token))
	var user struct{ Username string }
	st.Must(0, json.Unmarshal([]byte(k.admin(t, http.MethodGet, "/example/users/"+token.Sub, "")), &user))
	return user.Username + " at " + token.Azp
}

// holds runs what both examples must show. exchange posts a form as their partner does.
func (k keycloak) holds(t *testing.T, exchange func(form string, headers ...string) rig.Reply) {
	t.Run("each user gets a token of their own", func(t *testing.T) {
		for _, name := range []string{"alice", "bob"} {
			reply := exchange(k.grant(name + "@example.com"))
			st.Equal(t, "owner", k.ownerOf(t, reply), name+" at "+client)
			has(t, reply, "refresh_token", "")
		}
	})
	t.Run("a replay gets no token", func(t *testing.T) {
		form := k.grant(st.Subject)
		exchange(form).Token(t)
		k.Refuses(exchange(form), 400, "invalid_grant", "replayed")
	})
	t.Run("a forged header changes nothing", func(t *testing.T) {
		st.Equal(t, "owner", k.ownerOf(t, exchange(k.grant(st.Subject), "X-Saml-Subject", "bob@example.com")), "alice at "+client)
		unsigned := rig.Grant(st.Draft{Endpoint: k.endpoint()}.XML())
		k.Refuses(exchange(unsigned, "X-Saml-Subject", st.Subject), 400, "invalid_grant", "unsigned")
		upstreamRefuses(t, rig.Post(t, k.upstream+keycloakToken, unsigned, "X-Saml-Subject", st.Subject), "unsupported_grant_type")
	})
	t.Run("a subject outside the patterns", func(*testing.T) {
		k.Refuses(exchange(k.grant("alice")), 400, "invalid_grant", "subject_not_allowed")
	})
}

func TestKeycloak(t *testing.T) {
	k := startKeycloak(t, "26.7.3", "keycloak")
	credentials := rig.Basic(client, k.secretOf(t, client))
	exchange := func(form string, headers ...string) rig.Reply {
		return rig.Post(t, k.endpoint(), form, append(headers, "Authorization", credentials)...)
	}
	k.holds(t, exchange)
	t.Run("probe", func(t *testing.T) {
		k.passesProbe(t, k.probe(st.Subject, "--client-secret", k.secretOf(t, client)), "")
	})

	t.Run("a JWT that is not Caddy's gets no token", func(t *testing.T) {
		direct := func(jwt string) rig.Reply {
			form := url.Values{"grant_type": {"urn:ietf:params:oauth:grant-type:jwt-bearer"}, "assertion": {jwt}}
			return rig.Post(t, k.upstream+keycloakToken, form.Encode(), "Authorization", credentials)
		}
		used := k.jwt(k.caddyKey(), nil)
		direct(used).Token(t)
		for name, jwt := range map[string]string{
			"used before":      used,
			"another key":      k.jwt(clientKey().Key, nil),
			"another audience": k.jwt(k.caddyKey(), claims{"aud": "https://other.example.com"}),
			"expired":          k.jwt(k.caddyKey(), claims{"iat": 1_000_000_000, "exp": 1_000_000_060}),
		} {
			t.Run(name, func(t *testing.T) { upstreamRefuses(t, direct(jwt), "invalid_grant") })
		}
	})
	t.Run("advice on a wrong secret", func(t *testing.T) {
		reply := rig.Post(t, k.endpoint(), k.grant(st.Subject), "Authorization", rig.Basic(client, "wrong"))
		k.advises(t, reply, "401", "check that the client reports is registered, with the secret that the caller sent")
	})
	t.Run("advice on a user who is not linked", func(t *testing.T) {
		k.admin(t, http.MethodPost, "/example/users", `{"username":"carol@example.com","email":"carol@example.com","enabled":true}`)
		k.advises(t, exchange(k.grant("carol@example.com")), "User not found", "check that it knows the user")
	})
	t.Run("advice on another issuer", func(t *testing.T) {
		k.changed(t, "add_scope email profile", "add_scope email profile\nissuer urn:other")
		k.advises(t, exchange(k.grant(st.Subject)), "check that it knows the user", "the `issuer` \"urn:other\"")
	})
	t.Run("advice on the default scopes", func(t *testing.T) {
		k.changed(t, "add_scope email profile", "")
		st.Contains(t, fmt.Sprint(k.Refuses(exchange(k.grant(st.Subject)), 502, "server_error", "token_scope")["detail"]), `"email"`, "`add_scope`")
	})
	t.Run("as the IdP too", func(t *testing.T) { k.holdsAsProvider(t, exchange) })
}

func TestKeycloakByPassword(t *testing.T) {
	k := startKeycloak(t, "26.4.7", "keycloak-password", "REPORTS_SECRET="+clientSecret, "KEYCLOAK_SECRET=not yet the one that Keycloak makes")
	send := func(form string, headers ...string) rig.Reply { return rig.Post(t, k.endpoint(), form, headers...) }
	exchange := func(form string, headers ...string) rig.Reply {
		return send(form, append(headers, "Authorization", rig.Basic(client, clientSecret))...)
	}
	t.Run("advice on a wrong secret", func(t *testing.T) {
		k.advises(t, exchange(k.grant(st.Subject)), "check that the client reports is registered with the secret of its `upstream_secret`")
	})

	secret := k.secretOf(t, client)
	k.Kill()
	k.Env = append(k.Env, "KEYCLOAK_SECRET="+secret)
	k.Start()
	rig.Client.CloseIdleConnections()
	k.holds(t, exchange)
	t.Run("probe", func(t *testing.T) {
		k.passesProbe(t, k.probe(st.Subject, "--client-secret", "{env.REPORTS_SECRET}"), "jwt_audience jwt_expiry jwt_reuse jwt_subject")
	})

	t.Run("a grant needs the partner's own secret", func(t *testing.T) {
		form := k.grant(st.Subject)
		k.Refuses(send(form), 400, "invalid_grant", "wrong_presenter")
		k.Refuses(send(form+"&client_id="+client), 400, "invalid_client", "no_client_secret")
		k.Refuses(send(form, "Authorization", rig.Basic(client, secret)), 401, "invalid_client", "wrong_client_secret")
		exchange(form).Token(t)
	})
	const asBob = "grant_type=password&username=bob&password=any"
	t.Run("that secret buys no password grant", func(t *testing.T) {
		upstreamRefuses(t, exchange(asBob), "unauthorized_client")
		upstreamRefuses(t, send(asBob), "invalid_client")
		upstreamRefuses(t, send(asBob+"&client_id="+client), "unauthorized_client")
		upstreamRefuses(t, send(asBob+"&client_id=admin-cli"), "invalid_grant")
	})
	t.Run("Keycloak's buys any user's token", func(t *testing.T) {
		st.Equal(t, "owner", k.ownerOf(t, send(asBob, "Authorization", rig.Basic(client, secret))), "bob at "+client)
	})
	t.Run("grant_types holds a client that has a key too", func(t *testing.T) {
		k.changed(t, "secret {env.REPORTS_SECRET}", "certificate "+client+".pem")
		k.Refuses(k.asClient(keycloakToken, asBob), 400, "unauthorized_client", "grant_type_not_allowed")
		st.Equal(t, "owner", k.ownerOf(t, k.asClient(keycloakToken, k.grant(st.Subject))), "alice at "+client)
	})
	t.Run("advice on an unknown user", func(t *testing.T) {
		k.advises(t, exchange(k.grant("nobody@example.com")), "check that it knows the user")
	})
}
