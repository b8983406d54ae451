package trust

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

// watched is a file that holds the key of st.IdP for the entity "a".
type watched struct {
	*world
	*Source
	k             *Keeper
	path, content string
}

func eachKindOfFile(t *testing.T, name string, test func(*testing.T, watched)) {
	for _, kind := range []string{"certificate", "metadata", "aggregate"} {
		t.Run(kind+", "+name, func(t *testing.T) {
			f := watched{world: newWorld(t), content: st.Entity("a", st.IdP())}
			if kind == "certificate" {
				f.content = st.IdP().PEM()
			}
			f.k, f.path = f.world.keeper(), st.File(t, f.content)
			if kind == "certificate" {
				f.Source = st.Must(f.k.Certificates(At(f.path)))
			} else {
				f.Source = st.Must(f.k.Metadata(Spec{Location: At(f.path)}, map[string]string{"metadata": "a"}[kind]))
			}
			test(t, f)
		})
	}
}

// poll lets seconds pass, with a look after each.
func (f watched) poll(seconds int) {
	for range seconds {
		f.wait(time.Second)
		f.k.Fetch()
		f.k.Warn()
	}
}

func TestAnEmptyFileLoadsWithAWarning(t *testing.T) {
	eachKindOfFile(t, "at the next start", func(t *testing.T, f watched) {
		load := func() (*Source, error) {
			f.k = f.world.keeper()
			if strings.Contains(f.content, "BEGIN") {
				return f.k.Certificates(At(f.path))
			}
			return f.k.Metadata(Spec{Location: At(f.path)}, strings.Join(f.wanted, ""))
		}
		for _, nothing := range []string{"", "\r\n", "\xff\xfe\r\x00\n\x00", "# cut off\n"} {
			st.Write(t, f.path, nothing)
			s := st.Must(load())
			f.poll(5)
			f.lacks(s, "a", true, "empty or deleted")
			st.Equal(t, "lines, and warnings", fmt.Sprint(f.logs.Len(), f.logs.FilterMessageSnippet("is empty").Len()), "1 1")
			st.Write(t, f.path, f.content)
			f.poll(1)
			f.holds(s, "a", st.IdP())
		}
		st.Must(0, os.Remove(f.path))
		_, err := load()
		st.Contains(t, fmt.Sprint(err), "no such file")
	})
}

func TestAFileThatSaysNothingWithdrawsItsKeys(t *testing.T) {
	writing := func(content string) func(*testing.T, string) {
		return func(t *testing.T, path string) { st.Write(t, path, content) }
	}
	for _, c := range []struct {
		name     string
		withdraw func(*testing.T, string)
	}{
		{"emptied", writing("")},
		{"a line feed", writing("\r\n")},
		{"a byte order mark", writing("\xff\xfe\r\x00\n\x00")},
		{"commented out", writing("# -----BEGIN CERTIFICATE-----\n  # MIIB")},
		{"an XML comment", writing(`<?xml version="1.0"?><!-- <a-b/> -->`)},
		{"deleted", func(_ *testing.T, path string) { st.Must(0, os.Remove(path)) }},
		{"its folder deleted", func(_ *testing.T, path string) { st.Must(0, os.RemoveAll(filepath.Dir(path))) }},
	} {
		eachKindOfFile(t, c.name, func(t *testing.T, f watched) {
			c.withdraw(t, f.path)
			f.poll(2)
			f.holds(f, "a", st.IdP())
			f.poll(1)
			f.lacks(f, "a", true, "empty or deleted")
			f.poll(5)
			st.Must(0, os.MkdirAll(filepath.Dir(f.path), 0o700))
			st.Write(t, f.path, f.content)
			f.poll(1)
			f.holds(f, "a", st.IdP())

			logs := f.logs.All()
			if len(logs) != 3 {
				t.Fatalf("logged %v", logs)
			}
			st.Contains(t, fmt.Sprint(logs[0].Message, logs[0].ContextMap()), "a key was withdrawn", st.IdP().Fingerprint())
			st.Contains(t, logs[1].Message, "fails without one")
			st.Contains(t, fmt.Sprint(logs[2].Message, logs[2].ContextMap()), "a key was added", st.IdP().Fingerprint())
		})
	}
}

func TestWhatWithdrawsNothing(t *testing.T) {
	eachKindOfFile(t, "an editor's saves", func(t *testing.T, f watched) {
		for range 3 {
			st.Must(0, os.Remove(f.path))
			f.poll(1)
			st.Write(t, f.path, "")
			f.poll(1)
			f.holds(f, "a", st.IdP())
			st.Write(t, f.path, f.content)
			f.poll(1)
		}
		st.Equal(t, "failures and log lines", int(f.Failures())+f.logs.Len(), 0)
	})
	eachKindOfFile(t, "damage", func(t *testing.T, f watched) {
		st.Write(t, f.path, f.content[:200])
		f.poll(10)
		f.holds(f, "a", st.IdP())
		st.Contains(t, fmt.Sprint(f.logs.All()), "to withdraw the keys of a file, empty it")
	})
}

func TestDamageDoesNotUndoAWithdrawal(t *testing.T) {
	eachKindOfFile(t, "half a file", func(t *testing.T, f watched) {
		st.Write(t, f.path, "")
		f.poll(3)
		st.Write(t, f.path, f.content[:200])
		f.poll(3)
		f.lacks(f, "a", true, "withdrawn")
	})
}

func TestTheLogOfChangesIsBounded(t *testing.T) {
	var members []string
	for i := range maxLoggedChanges + 7 {
		members = append(members, st.Entity(fmt.Sprint("urn:", i), st.IdP()))
	}
	w := newWorld(t)
	k, path := w.keeper(), st.File(t, st.Aggregate("", members...))
	st.Must(k.Metadata(Spec{Location: At(path)}, ""))
	st.Write(t, path, st.Aggregate("", members[0]))
	k.Fetch()
	logs := w.logs.All()
	st.Equal(t, "lines", len(logs), maxLoggedChanges+1)
	st.Equal(t, "first", logs[0].ContextMap()["issuer"], "urn:1")
	st.Equal(t, "the rest", logs[maxLoggedChanges].ContextMap()["and_more"], any(int64(6)))
}

func TestPEMTextInUTF16(t *testing.T) {
	w, text := newWorld(t), "\xff\xfe"+strings.Join(strings.Split(st.IdP().PEM(), ""), "\x00")+"\x00"
	w.holds(st.Must(w.keeper().Certificates(NewLocation("{file.idp.pem}", text))), "a", st.IdP())
}
