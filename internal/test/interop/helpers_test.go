// Package interop runs the example folders against the servers they are for,
// and real producers of assertions against Caddy. `make interop` installs them.
package interop

import (
	"crypto"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v3"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

const (
	// python is Debian's own, the only one that sees Debian's packages.
	python = "/usr/bin/python3"
	// client is the one that every example registers.
	client = "reports"
)

var clientKey = sync.OnceValue(func() *st.Identity { return st.EC(elliptic.P256()) })

// need skips the test unless the command succeeds.
func need(t *testing.T, what, name string, args ...string) {
	t.Helper()
	if exec.CommandContext(t.Context(), name, args...).Run() != nil { //nolint:gosec // The tests' own programs.
		t.Skipf("%s is not installed; `make interop` installs it", what)
	}
}

func abs(path ...string) string { return st.Must(filepath.Abs(filepath.Join(path...))) }

// example is Caddy running the Caddyfile of an example folder, unchanged.
type example struct {
	*rig.Caddy
	folder string
	// The upstream is for the test to start, at this port and URL.
	upstreamPort int
	upstream     string
	tokenPath    string

	t *testing.T
}

func startExample(t *testing.T, name, tokenPath string, env ...string) *example {
	t.Helper()
	e := &example{Caddy: rig.New(t), folder: rig.Repository("examples/" + name), upstreamPort: st.FreePort(), tokenPath: tokenPath, t: t}
	address := fmt.Sprintf("127.0.0.1:%d", e.upstreamPort)
	e.upstream = "http://" + address
	e.Env = append([]string{"SITE=" + e.URL, "UPSTREAM=" + address, "no_proxy=127.0.0.1"}, env...)
	e.Write(client+".pem", clientKey().PEM())
	caddyfile := filepath.Join(e.folder, "Caddyfile")
	if _, formatted, _ := e.Run("", "fmt", caddyfile); formatted != st.Read(t, caddyfile) {
		t.Errorf("`caddy fmt` would change %s to\n%s", caddyfile, formatted)
	}
	e.Configure(st.Read(t, caddyfile)).Start()
	return e
}

// command prepares a program in the environment that the Caddyfile was given.
func (e *example) command(name string, args ...string) *exec.Cmd {
	cmd := st.Command(e.t, name, args...)
	cmd.Dir, cmd.Env = e.Dir, append(os.Environ(), e.Env...)
	return cmd
}

func (e *example) endpoint() string { return e.URL + e.tokenPath }

// grant is the form of a fresh SAML grant.
func (e *example) grant(subject string) string {
	return rig.Grant(rig.Fresh(st.Draft{Subject: subject, Endpoint: e.endpoint()}))
}

// asClient posts a form to a path of the site, with a fresh SAML client assertion.
func (e *example) asClient(path, form string) rig.Reply {
	draft := st.Draft{Issuer: client, Subject: client, Endpoint: e.endpoint(), Now: time.Now()}
	return rig.Post(e.t, e.URL+path, form+"&"+rig.ClientAssertion(st.Signing{By: clientKey()}.Sign(draft.XML())))
}

// caddyKey is the key that Caddy signs with. A request made with it shows that a
// forged one fails only for what was forged.
func (e *example) caddyKey() crypto.Signer {
	block, _ := pem.Decode([]byte(st.Read(e.t, filepath.Join(e.Dir, "caddy/saml_bearer/keys/v1/p256.pem"))))
	return st.Must(x509.ParsePKCS8PrivateKey(block.Bytes)).(crypto.Signer)
}

type claims map[string]any

// jwt is like Caddy's for a grant, down to the key ID, but for its key and the changes. nil removes a claim.
func (e *example) jwt(key crypto.Signer, changes claims) string {
	var published jose.JSONWebKeySet
	st.Must(0, json.Unmarshal([]byte(rig.Get(e.t, e.URL+"/.well-known/saml-bearer/jwks.json").Body), &published))
	now := time.Now().Unix()
	all := claims{"iss": e.endpoint(), "aud": e.endpoint(), "sub": st.Subject, "iat": now - 10, "exp": now + 60, "jti": rand.Text()}
	maps.Copy(all, changes)
	maps.DeleteFunc(all, func(_ string, value any) bool { return value == nil })
	options := new(jose.SignerOptions).WithType("JWT").WithHeader("kid", published.Keys[0].KeyID)
	signer := st.Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, options))
	return st.Must(st.Must(signer.Sign(st.Must(json.Marshal(all)))).CompactSerialize())
}

// has requires members of a JSON reply, as names and values in turn. "" is an absent one.
func has(t *testing.T, reply rig.Reply, members ...string) {
	t.Helper()
	if !json.Valid([]byte(reply.Body)) {
		t.Fatalf("not JSON: %d %s", reply.Status, reply.Body)
	}
	for i := 0; i+1 < len(members); i += 2 {
		if reply.Field(members[i]) != members[i+1] {
			t.Errorf("want %s to be %q in %d %s", members[i], members[i+1], reply.Status, reply.Body)
		}
	}
}

// upstreamRefuses requires an OAuth error without the ID that Caddy gives its own.
func upstreamRefuses(t *testing.T, reply rig.Reply, code string) {
	t.Helper()
	has(t, reply, "error", code, "error_id", "", "access_token", "")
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

// probe runs `caddy saml-bearer probe` as the example's client, with the server's own address.
func (e *example) probe(subject string, args ...string) rig.Probed {
	return e.Probe(subject, append([]string{"--client-id", client, "--upstream", e.upstream}, args...)...)
}

// passesProbe requires every rule to be tried. Those that fail must be just the
// given ones, and the example's README must name each.
func (e *example) passesProbe(t *testing.T, got rig.Probed, except string) {
	t.Helper()
	got.Finds(t, except, "")
	for rule := range strings.FieldsSeq(except + " probe") {
		st.Contains(t, st.Read(t, filepath.Join(e.folder, "README.md")), "`"+rule+"`")
	}
}

// passesProbeByAssertion is for a client that has no secret, so that the test key must vouch for it.
func (e *example) passesProbeByAssertion(t *testing.T) {
	e.changed(t, "certificate idp.pem", "certificate idp.pem\nclients "+client)
	e.passesProbe(t, e.probe(st.Subject), "")
}
