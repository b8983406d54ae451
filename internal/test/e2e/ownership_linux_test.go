package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// TestFilesThatRootHasLeft takes away the permission that another owner would.
func TestFilesThatRootHasLeft(t *testing.T) {
	c, idp := rig.NewPlain(t), publish(t, st.Entity("urn:a", st.IdP()))
	site := func(options string) string {
		return c.Site("issuer urn:a {\nmetadata "+idp.URL+"\n}\n"+options, "127.0.0.1:1")
	}
	c.Configure(site("forward jwt_bearer")).Start()
	rig.Post(t, c.Token(), signedBy(st.IdP(), "urn:a"))
	c.Kill()
	st.Must(0, os.Chmod(filepath.Join(c.Dir, "caddy/saml_bearer"), 0))
	t.Cleanup(func() { _ = os.Chmod(filepath.Join(c.Dir, "caddy/saml_bearer"), 0o700) }) //nolint:gosec // A directory.
	unprivileged := func(args ...string) *exec.Cmd {
		cmd := c.Command(args...)
		if os.Geteuid() == 0 { // In a user namespace that maps nobody, root has no power over files.
			cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER}
		}
		return cmd
	}

	const advice = "give it and its directory to Caddy's user with `chown -R`"
	said, _ := unprivileged("validate").CombinedOutput()
	st.Contains(t, string(said), "p256.pem: permission denied; it may belong to root", advice)
	c.Configure(site(""))
	c.Process = st.Start(t, unprivileged("run"), c.Port)
	for _, line := range []string{"the stored copy of the metadata cannot be used", "could not be stored", "the replay store is not available"} {
		st.Contains(t, c.Logged(line)["error"].(string), advice)
	}
}
