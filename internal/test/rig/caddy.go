// Package rig drives a built Caddy on loopback, for the end-to-end tests and
// the benchmarks.
package rig

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

// Caddy is one instance, with a working directory and a data directory of its
// own. Its idp.pem is the certificate of samltest.IdP.
type Caddy struct {
	*st.Process
	Binary string
	Dir    string
	// Port is for a site, and URL is that site over plain HTTP.
	Port, AdminPort int
	URL             string
	// Env is added to the environment, and Global to the Caddyfile's global options.
	Env    []string
	Global string

	t testing.TB
}

// New prepares an instance of $CADDY_RACE if that is set, and of $CADDY otherwise.
func New(t testing.TB) *Caddy {
	t.Helper()
	c := NewPlain(t)
	if race := os.Getenv("CADDY_RACE"); race != "" {
		c.Binary = race
	}
	return c
}

// NewPlain prepares an instance of $CADDY, for measuring time or memory.
func NewPlain(t testing.TB) *Caddy {
	t.Helper()
	c := &Caddy{Binary: os.Getenv("CADDY"), Dir: t.TempDir(), Port: st.FreePort(), AdminPort: st.FreePort(), t: t}
	if c.Binary == "" {
		t.Skip("CADDY does not name a built Caddy; `make test` builds one")
	}
	c.URL = fmt.Sprintf("http://127.0.0.1:%d", c.Port)
	c.Write("idp.pem", st.IdP().PEM())
	return c
}

// Repository makes a path from the repository's root absolute, for a test that
// runs in a folder of internal/test.
func Repository(path string) string { return st.Must(filepath.Abs(filepath.Join("../../..", path))) }

// Write puts a file in the working directory, and returns its path.
func (c *Caddy) Write(name, content string) string {
	return st.Write(c.t, filepath.Join(c.Dir, name), content)
}

// Configure writes the Caddyfile: global options that keep Caddy on loopback, then
// sites. If these begin with global options of their own, the two are joined.
func (c *Caddy) Configure(sites string) *Caddy {
	global := c.Global
	if match := ownGlobal.FindStringSubmatch(sites); match != nil {
		global, sites = global+"\n"+match[1], sites[len(match[0]):]
	}
	c.Write("Caddyfile", fmt.Sprintf("{\n\tadmin 127.0.0.1:%d\n\tdefault_bind 127.0.0.1\n\tauto_https off\n%s\n}\n%s\n", c.AdminPort, global, sites))
	return c
}

var ownGlobal = regexp.MustCompile(`^(?:#.*\n)*\{\n((?s).*?)\n\}\n`)

// Site is the usual one, for Configure: samltest's endpoint, the given options
// of saml_bearer, and a proxy to upstream.
func (c *Caddy) Site(options, upstream string) string {
	return fmt.Sprintf("%s {\nsaml_bearer {\ntoken_endpoint %s\n%s\n}\nreverse_proxy %s\n}\n", c.URL, st.Endpoint, options, upstream)
}

// Issuer is a block that trusts idp.pem for samltest's issuer, with further lines.
func Issuer(lines ...string) string {
	return "issuer " + st.Issuer + " {\ncertificate idp.pem\n" + strings.Join(lines, "\n") + "\n}\n"
}

// Command prepares `caddy args...` in the instance's directory and environment.
func (c *Caddy) Command(args ...string) *exec.Cmd {
	cmd := st.Command(c.t, c.Binary, args...)
	cmd.Dir = c.Dir
	cmd.Env = append(append(os.Environ(), "XDG_DATA_HOME="+c.Dir, "XDG_CONFIG_HOME="+c.Dir, "GORACE=atexit_sleep_ms=0"), c.Env...)
	return cmd
}

// Run runs a command to its end.
func (c *Caddy) Run(stdin string, args ...string) (status int, stdout, stderr string) {
	var out, errs bytes.Buffer
	cmd := c.Command(args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &out, &errs
	_ = cmd.Run()
	return cmd.ProcessState.ExitCode(), out.String(), errs.String()
}

// Start runs the Caddyfile, or what args name, until the test ends.
func (c *Caddy) Start(args ...string) *Caddy {
	c.t.Helper()
	process := st.Start(c.t, c.Command(append([]string{"run"}, args...)...), c.Port)
	c.t.Cleanup(func() {
		if _, race, found := strings.Cut(process.Log(), "DATA RACE"); found {
			c.t.Errorf("Caddy has a data race:%.4000s", race)
		}
	})
	c.Process = process
	st.Eventually(c.t, "Caddy to serve", func() bool { return strings.Contains(process.Log(), "serving initial configuration") })
	return c
}

// Reload is `caddy reload`.
func (c *Caddy) Reload() {
	c.t.Helper()
	st.Output(c.t, c.Command("reload", "--force"))
}

// Token is the URL of the usual site's token endpoint.
func (c *Caddy) Token() string { return c.URL + "/oauth/token" }

// Admin gets a path of the admin API, such as /metrics.
func (c *Caddy) Admin(path string) string {
	return Get(c.t, fmt.Sprintf("http://127.0.0.1:%d%s", c.AdminPort, path)).Body
}

// Logged waits for a log line with the text in it, and returns its fields.
func (c *Caddy) Logged(text string) map[string]any {
	c.t.Helper()
	var fields map[string]any
	st.Eventually(c.t, "the log to say "+text, func() bool {
		for line := range strings.Lines(c.Log()) {
			if strings.Contains(line, text) && json.Unmarshal([]byte(line), &fields) == nil {
				return true
			}
		}
		return false
	})
	return fields
}

// Refuses requires an OAuth error, whose ID leads to a log line with the reason.
func (c *Caddy) Refuses(reply Reply, status int, code, reason string) map[string]any {
	c.t.Helper()
	if reply.Status != status || reply.Field("error") != code || reply.Field("error_id") == "" {
		c.t.Fatalf("got %d %s, want %d %s", reply.Status, reply.Body, status, code)
	}
	line := c.Logged(`"id":"` + reply.Field("error_id"))
	if line["reason"] != reason {
		c.t.Fatalf("the log says %v, want the reason %s", line, reason)
	}
	return line
}

// PeakMiB is the most resident memory that the process has had. It needs Linux.
func (c *Caddy) PeakMiB() float64 {
	_, status, _ := strings.Cut(st.Read(c.t, fmt.Sprintf("/proc/%d/status", c.Process.Process.Pid)), "VmHWM:")
	var kiB float64
	st.Must(fmt.Sscan(status, &kiB))
	return kiB / 1024
}

// CPU is the processor time that the process has used. It needs Linux.
func (c *Caddy) CPU() time.Duration {
	const tick = 10 * time.Millisecond
	_, stat, _ := strings.Cut(st.Read(c.t, fmt.Sprintf("/proc/%d/stat", c.Process.Process.Pid)), ") ")
	var user, system time.Duration
	st.Must(fmt.Sscan(strings.Join(strings.Fields(stat)[11:13], " "), &user, &system))
	return (user + system) * tick
}
