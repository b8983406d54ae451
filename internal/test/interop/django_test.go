package interop

import (
	"crypto/rand"
	"net/url"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// django makes the example's folder a Django project, and returns what runs its commands.
func (e *example) django() func(args ...string) string {
	e.Env = append(e.Env, "PYTHONPATH="+e.folder, "PYTHONDONTWRITEBYTECODE=1", "DJANGO_SETTINGS_MODULE=settings", "DJANGO_SECRET_KEY="+rand.Text())
	return func(args ...string) string {
		return strings.TrimSpace(st.Output(e.t, e.command(python, append([]string{"-m", "django"}, args...)...)))
	}
}

func TestDjangoOAuthToolkit(t *testing.T) {
	need(t, "django-oauth-toolkit", python, "-c", "import oauth2_provider, jwt, cryptography")
	secret := rand.Text()
	e := startExample(t, "django-oauth-toolkit", "/o/token/", "REPORTS_SECRET="+secret)
	django := e.django()
	django("migrate")
	django("createcachetable")
	django("createapplication", "confidential", "password", "--client-id", client, "--client-secret", secret)
	django("shell", "-c", "from django.contrib.auth.models import User; User.objects.create_user('"+st.Subject+"'); "+
		"User.objects.create_user('bob'); User.objects.create_user('gone', is_active=False)")
	st.Start(t, e.command(python, "-m", "django", "runserver", "--noreload", strings.TrimPrefix(e.upstream, "http://")), e.upstreamPort)

	t.Run("grant", func(t *testing.T) {
		reply := e.asClient(e.tokenPath, e.grant(st.Subject))
		token := reply.Token(t)
		has(t, e.asClient("/o/introspect/", "token="+token), "active", "true", "username", st.Subject, "client_id", client, "scope", "read")

		has(t, reply, "refresh_token", "")
		issued := django("shell", "-c", "from oauth2_provider.models import RefreshToken; "+
			"print(RefreshToken.objects.get(access_token__token='"+token+"').token)")
		if issued == "" || strings.Contains(reply.Body, issued) {
			t.Errorf("the toolkit issued the refresh token %q, and the client got %s", issued, reply.Body)
		}
	})

	t.Run("probe", e.passesProbeByAssertion)

	t.Run("unknown and inactive users", func(t *testing.T) {
		upstreamRefuses(t, e.asClient(e.tokenPath, e.grant("nobody")), "invalid_grant")
		upstreamRefuses(t, e.asClient(e.tokenPath, e.grant("gone")), "invalid_grant")
	})

	t.Run("a client that only names itself", func(t *testing.T) {
		upstreamRefuses(t, rig.Post(t, e.endpoint(), e.grant(st.Subject)+"&client_id="+client), "invalid_client")
	})

	t.Run("advice on a wrong upstream_secret", func(t *testing.T) {
		e.changed(t, "{env.REPORTS_SECRET}", rand.Text())
		e.advises(t, e.asClient(e.tokenPath, e.grant(st.Subject)), "check that the client reports is registered with the secret of its `upstream_secret`")
	})

	t.Run("advice on another audience", func(t *testing.T) {
		e.changed(t, "forward password", "forward password {\naudience urn:other\n}")
		e.advises(t, e.asClient(e.tokenPath, e.grant(st.Subject)), "check that it knows the user", "the `audience` \"urn:other\"")
	})

	t.Run("forged direct requests", func(t *testing.T) {
		direct := func(password string) rig.Reply {
			form := url.Values{"grant_type": {"password"}, "username": {st.Subject}, "password": {password}}
			return rig.Post(t, e.upstream+e.tokenPath, form.Encode(), "Authorization", rig.Basic(client, secret))
		}
		caddy := e.caddyKey()
		used := e.jwt(caddy, nil)
		direct(used).Token(t)
		for name, password := range map[string]string{
			"used before":      used,
			"no jti":           e.jwt(caddy, claims{"jti": nil}),
			"no JWT":           "password",
			"another key":      e.jwt(clientKey().Key, nil),
			"another issuer":   e.jwt(caddy, claims{"iss": client}),
			"another audience": e.jwt(caddy, claims{"aud": "https://other.example.com"}),
			"another subject":  e.jwt(caddy, claims{"sub": "bob"}),
			"expired":          e.jwt(caddy, claims{"exp": time.Now().Unix() - 5}),
			"no expiry":        e.jwt(caddy, claims{"exp": nil}),
		} {
			t.Run(name, func(t *testing.T) { upstreamRefuses(t, direct(password), "invalid_grant") })
		}
	})
}
