package samltest

import (
	"bytes"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"
)

// Tool returns the path of a program, or skips the test. `make test` installs
// them all, and fails on a skip.
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		t.Skipf("%s is not installed; `make test` and `make interop` install what they need", name)
	}
	return path
}

// Command prepares a program, which is killed when the test ends.
func Command(t testing.TB, name string, args ...string) *exec.Cmd {
	t.Helper()
	return exec.CommandContext(t.Context(), Tool(t, name), args...) //nolint:gosec // The tests' own programs.
}

// Output runs a program that must succeed.
func Output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, &stderr)
	}
	return string(out)
}

func xmlsec(t testing.TB, action string, args ...string) *exec.Cmd {
	t.Helper()
	for _, element := range []string{Namespace + ":Assertion", "Response", "EntitiesDescriptor", "EntityDescriptor"} {
		args = append([]string{"--id-attr:ID", element}, args...)
	}
	// From 1.3 on, xmlsec1 wants KeyInfo to name the key unless told otherwise.
	if laxKeySearch() {
		args = append([]string{"--lax-key-search"}, args...)
	}
	return Command(t, "xmlsec1", append([]string{action}, args...)...)
}

var laxKeySearch = sync.OnceValue(func() bool {
	version, _ := exec.Command("xmlsec1", "--version").Output()
	return !bytes.Contains(version, []byte(" 1.2."))
})

// XMLSec has xmlsec1 sign the document.
func (s Signing) XMLSec(t testing.TB, xml string) string {
	t.Helper()
	s = s.withDefaults()
	key := []string{"--privkey-pem", File(t, s.By.KeyPEM())}
	if s.Secret != "" {
		key = []string{"--hmackey", File(t, s.Secret)}
	}
	// xmlsec1 would rewrite KeyInfo, which is not signed.
	keyInfo := s.KeyInfo
	s.KeyInfo = ""
	signed := Output(t, xmlsec(t, "--sign", append(key, File(t, s.insert(xml, s.signedInfo(xml, ""), "")))...))
	return Edit(signed, "</ds:SignatureValue>", "</ds:SignatureValue>"+keyInfo)
}

// XMLSecAccepts reports whether xmlsec1 finds the signature to be by's.
func XMLSecAccepts(t testing.TB, xml string, by *Identity) bool {
	t.Helper()
	return xmlsec(t, "--verify", "--enabled-key-data", "key-name", "--pubkey-cert-pem", File(t, by.PEM()), File(t, xml)).Run() == nil
}

// XMLSec has xmlsec1 encrypt plain, inside a SAML element such as EncryptedID.
func (e Encryption) XMLSec(t testing.TB, name, plain string) string {
	t.Helper()
	e = e.withDefaults()
	out := Output(t, xmlsec(t, "--encrypt", "--pubkey-cert-pem", File(t, e.To.PEM()), "--session-key", "aes-"+e.bits(),
		"--binary-data", File(t, plain), File(t, e.elements("", ""))))
	return wrap(name, strings.TrimSpace(out[strings.Index(out, "?>")+2:]))
}

// Eventually waits for a condition, for at most half a minute.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	Within(t, usualWait, what, holds)
}

const usualWait = 30 * time.Second

// Within is Eventually for what is known to be slow.
func Within(t testing.TB, wait time.Duration, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(wait); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting for %s", what)
		}
	}
}

// Listening reports whether a loopback port takes connections.
func Listening(port int) bool {
	conn, err := net.Dial("tcp", fmt.Sprintf("127.0.0.1:%d", port)) //nolint:noctx // Loopback answers at once.
	return err == nil && conn.Close() == nil
}
