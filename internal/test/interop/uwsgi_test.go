package interop

import (
	"path/filepath"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

func TestDjangoUnderUWSGI(t *testing.T) {
	need(t, "django-oauth-toolkit", python, "-c", "import oauth2_provider")
	e := startExample(t, "django-uwsgi", "/o/token/")
	django := e.django()
	django("migrate")
	register := []string{"createapplication", "confidential", "authorization-code", "--client-secret", clientSecret, "--redirect-uris", redirectURI, "--client-id"}
	django(append(register, client, "--skip-authorization")...)
	django(append(register, "asks")...)
	django("shell", "-c", "from django.contrib.auth.models import User; User.objects.create_user('gone@example.com', is_active=False)")
	uwsgi := e.command("uwsgi", "--ini", filepath.Join(e.folder, "uwsgi.ini"))
	uwsgi.Env = append(uwsgi.Env, "PATH=/usr/bin:/bin") // where it looks for Python's library
	st.Start(t, uwsgi, e.upstreamPort)

	// The second name has what uWSGI could cut off or expand.
	c := codeFlow{e, "/o/authorize/", "read", [2]string{st.Subject, "urn:a!b ${HTTP_HOST}%41@example.com"}, func(t *testing.T, reply rig.Reply) string {
		has(t, reply, "scope", "read")
		return django("shell", "-c", "from oauth2_provider.models import AccessToken; print(AccessToken.objects.get(token='"+reply.Token(t)+"').user.username)")
	}}
	c.holds(t)
	t.Run("an inactive user", func(t *testing.T) {
		c.stops(t, c.exchange(c.grant("gone@example.com")), "most likely the user header is not trusted, or the user is unknown")
	})
	t.Run("consent is not waived", func(t *testing.T) { c.withClient(t, "asks", "most likely consent") })
	t.Run("the purge", func(t *testing.T) { st.Equal(t, "output", django("clearsessions")+django("cleartokens"), "") })
}
