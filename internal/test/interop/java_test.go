package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// jvmStart is how long a Java server may take to listen, on two busy cores.
const jvmStart = 5 * time.Minute

// maven runs goals in a folder, and keeps what they download under .tools.
func maven(t *testing.T, dir string, args ...string) {
	t.Helper()
	need(t, "Maven", "mvn", "--version")
	cmd := st.Command(t, "mvn", append([]string{"--batch-mode", "--quiet", "-Dmaven.repo.local=" + rig.Repository(".tools/maven")}, args...)...)
	cmd.Dir = dir
	st.Output(t, cmd)
}

// compile builds a copy of a Maven project, and returns that copy and its class path.
func compile(t *testing.T, project string) (dir, classPath string) {
	t.Helper()
	dir = t.TempDir()
	st.Must(0, os.CopyFS(dir, os.DirFS(project)))
	maven(t, dir, "compile", "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:build-classpath", "-Dmdep.outputFile=target/classpath")
	return dir, filepath.Join(dir, "target/classes") + ":" + strings.TrimSpace(st.Read(t, filepath.Join(dir, "target/classpath")))
}

// advises requires an error of the upstream whose log line has these phrases, in this order.
func (e *example) advises(t *testing.T, reply rig.Reply, phrases ...string) {
	t.Helper()
	id := reply.Header.Get("X-Saml-Error-Id")
	if id == "" || reply.Field("access_token") != "" {
		t.Fatalf("want an error with an ID, got %d %s", reply.Status, reply.Body)
	}
	detail := fmt.Sprint(e.Logged(id)["detail"])
	for _, phrase := range phrases {
		st.Contains(t, detail, phrase)
		_, detail, _ = strings.Cut(detail, phrase)
	}
}

// changed runs the example's Caddyfile with edits, as old and new texts in turn, until the subtest ends.
func (e *example) changed(t *testing.T, oldAndNew ...string) {
	t.Helper()
	original := st.Read(t, filepath.Join(e.folder, "Caddyfile"))
	load := func(caddyfile string) {
		e.Configure(caddyfile).Reload()
		rig.Client.CloseIdleConnections()
	}
	load(st.Edit(original, oldAndNew...))
	t.Cleanup(func() { load(original) })
}
