package interop

import (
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
