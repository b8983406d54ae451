package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// runbook is a section of docs/runbooks.md, with the addresses of a test's Caddy in it.
type runbook struct {
	c    *rig.Caddy
	t    *testing.T
	text string
}

func openRunbook(t *testing.T, c *rig.Caddy, heading string, oldAndNew ...string) runbook {
	_, text, found := strings.Cut(st.Read(t, rig.Repository("docs/runbooks.md")), "\n## "+heading+"\n")
	st.Equal(t, "there is a runbook "+heading, found, true)
	text, _, _ = strings.Cut(text, "\n## ")
	oldAndNew = append(oldAndNew, "localhost:2019", fmt.Sprint("127.0.0.1:", c.AdminPort))
	return runbook{c, t, strings.NewReplacer(oldAndNew...).Replace(text)}
}

// code returns the first code block, or else the first code span, that has a phrase in it.
func (r runbook) code(phrase string) string {
	r.t.Helper()
	for _, expression := range []string{"(?s)```\\w*\n(.*?)```", "`([^`\n]+)`"} {
		for _, match := range regexp.MustCompile(expression).FindAllStringSubmatch(r.text, -1) {
			if strings.Contains(match[1], phrase) {
				return strings.TrimSpace(match[1])
			}
		}
	}
	r.t.Fatalf("the runbook has no code with %q", phrase)
	return ""
}

// run types the command that has a phrase in it, and returns what it prints.
func (r runbook) run(phrase string) string {
	r.t.Helper()
	out, _ := r.c.Shell(r.code(phrase)).CombinedOutput()
	rig.Client.CloseIdleConnections() // A reload closes them too.
	return string(out)
}

func restart(c *rig.Caddy) {
	c.Kill()
	c.Start()
	rig.Client.CloseIdleConnections()
}

func TestRunbookGoLive(t *testing.T) {
	c, upstream := rig.NewPlain(t), (&flawed{}).start(t)
	c.Env = []string{"PARTNER_SECRET=" + appSecret}
	c.Write("caddy.key", caddysKey().KeyPEM())
	configure := func(lines ...string) {
		issuer := rig.Issuer(append(lines, "subjects *@example.com", "scopes read", "presenters partner-app")...)
		// The server takes itself to be at st.Endpoint.
		forward := st.Edit(byJWT, "key ", "audience "+st.Endpoint+"\nkey ")
		c.Configure(strings.Replace(c.Site(issuer+forward, upstream.URL), st.Endpoint, c.Token(), 1))
	}
	configure()
	c.Start()
	r := openRunbook(t, c, "Go live", "http://localhost:9000", upstream.URL)

	r.run("init --test-key")
	configure(r.code("certificate test-idp.pem"))
	r.run("caddy reload")
	st.Contains(t, r.run("saml-bearer probe"), "✓ token", "✓ direct", "\npassed\n")
	st.Contains(t, r.run("saml_bearer/trust"), "test-idp.pem")

	_, minted, _ := c.Run("", "saml-bearer", "mint", "--key", "test-idp.pem", "--subject", st.Subject)
	configure()
	r.run("caddy reload")
	st.Must(0, os.Remove(filepath.Join(c.Dir, "test-idp.pem")))
	for range 2 {
		st.Equal(t, "what is left of the key", r.run("saml_bearer/trust"), "")
		form := "grant_type=" + rig.GrantType + "&assertion=" + strings.TrimSpace(minted)
		c.Refuses(rig.Post(t, c.Token(), form, "Authorization", rig.Basic("partner-app", appSecret)), 400, "invalid_grant", "unknown_key")
		restart(c)
	}
}
