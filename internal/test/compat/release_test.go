// Package compat holds a built Caddy to what each release did. Every folder of
// testdata is the snapshot of one release, written by that release's own binary.
package compat

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

var recording = flag.String("record", "", "first write the snapshot with this name, from $CADDY")

// release is the folder of a snapshot.
type release string

func eachRelease(t *testing.T, test func(*testing.T, release)) {
	folders := st.Must(os.ReadDir("testdata"))
	if len(folders) == 0 {
		t.Fatal("there is no snapshot")
	}
	for _, folder := range folders {
		t.Run(folder.Name(), func(t *testing.T) { test(t, release(folder.Name())) })
	}
}

func (r release) path(name string) string { return filepath.Join("testdata", string(r), name) }

func (r release) read(t *testing.T, name string) string { return st.Read(t, r.path(name)) }

func (r release) isRecording() bool { return string(r) == *recording }

// record writes a file of the snapshot. It never replaces one, since what a
// release did cannot change.
func (r release) record(t *testing.T, name, content string) {
	t.Helper()
	if _, err := os.Stat(r.path(name)); err == nil {
		t.Fatalf("%s is recorded already", r.path(name))
	}
	st.Must(0, os.MkdirAll(filepath.Dir(r.path(name)), 0o750))
	st.Write(t, r.path(name), content)
}

// facts are things that a user can see, one to a line. A later release may add
// facts, but must keep each one.
type facts []string

func (f *facts) add(format string, args ...any) { *f = append(*f, fmt.Sprintf(format, args...)) }

func (f facts) String() string {
	return strings.Join(slices.Compact(slices.Sorted(slices.Values(f))), "\n") + "\n"
}

// corrected returns the right result for a fact in which a release was wrong.
func corrected(fact string) string {
	if fields, ok := strings.CutSuffix(fact, "]"); ok && strings.Contains(fact, ": response has = ") {
		return fields + " scope]" // RFC 6749 §3.3 requires it where Caddy chose the scope
	}
	// A placeholder without a value was left as it is written.
	return strings.Replace(fact, "client={http.saml_bearer.client_id}", "client=", 1)
}

// stillHolds requires each fact in a file of the snapshot to be among today's.
func (r release) stillHolds(t *testing.T, name string, today facts) {
	t.Helper()
	for _, fact := range strings.Split(strings.TrimSuffix(r.read(t, name), "\n"), "\n") {
		if slices.Contains(today, fact) || slices.Contains(today, corrected(fact)) {
			continue
		}
		subject, _, _ := strings.Cut(fact, " = ")
		similar := slices.DeleteFunc(slices.Clone(today), func(f string) bool { return !strings.HasPrefix(f, subject+" = ") })
		t.Errorf("no longer true: %s\ntoday: %q", fact, similar)
	}
}

// keeps is stillHolds for a file that has one source.
func (r release) keeps(t *testing.T, name string, today facts) {
	t.Helper()
	if r.isRecording() {
		r.record(t, name, today.String())
	}
	r.stillHolds(t, name, today)
}
