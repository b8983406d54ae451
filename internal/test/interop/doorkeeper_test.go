package interop

import (
	"path/filepath"
	"strconv"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

func TestDoorkeeper(t *testing.T) {
	need(t, "Doorkeeper", "/usr/bin/ruby", "-e", `%w[doorkeeper sqlite3 webrick].each { |name| gem name }`)
	e := startExample(t, "doorkeeper", "/oauth/token")
	st.Start(t, e.command("/usr/bin/ruby", abs("testdata", "rails.rb"), filepath.Join(e.folder, "doorkeeper.rb"), strconv.Itoa(e.upstreamPort), redirectURI, clientSecret), e.upstreamPort)

	byID := map[string]string{"1": st.Subject, "2": "bob@example.com"}
	c := codeFlow{e, "/oauth/authorize", "read", [2]string{byID["1"], byID["2"]}, func(t *testing.T, reply rig.Reply) string {
		return byID[rig.Get(t, e.URL+"/oauth/token/info", "Authorization", "Bearer "+reply.Token(t)).Field("resource_owner_id")]
	}}
	c.holds(t)
	t.Run("an unknown user", func(t *testing.T) {
		c.stops(t, c.exchange(c.grant("nobody@example.com")), "status 200 at /login: most likely the user header is not trusted, or the user is unknown")
	})
	t.Run("consent is not waived", func(t *testing.T) { c.withClient(t, "asks", "most likely consent") })
}
