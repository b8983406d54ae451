package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// publisher serves one document at every path, or a 500 while that is empty.
type publisher struct {
	*httptest.Server
	document atomic.Value
	fetches  atomic.Int32
}

func publish(t *testing.T, document string) *publisher {
	p := &publisher{}
	p.document.Store(document)
	p.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		p.fetches.Add(1)
		if p.document.Load() == "" {
			w.WriteHeader(http.StatusInternalServerError)
		}
		_, _ = io.WriteString(w, p.document.Load().(string))
	}))
	t.Cleanup(p.Close)
	return p
}

func signedBy(key *st.Identity, issuer string) string {
	return rig.Grant(st.Signing{By: key}.Sign(st.Draft{Issuer: issuer, Now: time.Now()}.XML()))
}

func TestRolloverUnderLoad(t *testing.T) {
	old, next := st.IdP(), st.Stranger()
	idp := publish(t, st.Entity(st.Issuer, old))
	c, _ := usual(t, "issuer "+st.Issuer+" {\nmetadata "+idp.URL+"\nrefresh 1s\n}")
	var signer atomic.Pointer[st.Identity]
	signer.Store(old)
	count, stop := load(t, c.Token(), signer.Load)
	more(t, count, 50)
	// The IdP signs with its new key the moment that it publishes it.
	idp.document.Store(st.Entity(st.Issuer, old, next))
	signer.Store(next)
	more(t, count, 100)
	idp.document.Store(st.Entity(st.Issuer, next))
	st.Eventually(t, "the old key to stop working", func() bool { return rig.Post(t, c.Token(), signedBy(old, st.Issuer)).Status == http.StatusBadRequest })
	more(t, count, 50)
	noneFailed(t, stop())
}

func TestAnIdPThatIsDown(t *testing.T) {
	idp := publish(t, "")
	c, _ := usual(t, rig.Issuer("subjects *")+"issuer urn:b {\nmetadata "+idp.URL+"\nsubject_prefix b:\n}")
	c.Refuses(rig.Post(t, c.Token(), signedBy(st.Stranger(), "urn:b")), 503, "temporarily_unavailable", "keys_unavailable")
	rig.Post(t, c.Token(), fresh()).Token(t)
	idp.document.Store(st.Entity("urn:b", st.Stranger()))
	st.Eventually(t, "the first copy", func() bool { return rig.Post(t, c.Token(), signedBy(st.Stranger(), "urn:b")).Status == http.StatusOK })

	before := idp.fetches.Load()
	for range 50 {
		c.Refuses(rig.Post(t, c.Token(), signedBy(st.Server(), "urn:b")), 400, "invalid_grant", "unknown_key")
	}
	if caused := idp.fetches.Load() - before; caused > 1 {
		t.Errorf("strangers caused %d fetches", caused)
	}
	idp.document.Store("")
	c.Kill()
	c.Start()
	rig.Post(t, c.Token(), signedBy(st.Stranger(), "urn:b")).Token(t)
}

func TestACertificateFileThatChanges(t *testing.T) {
	c, _ := usual(t, rig.Issuer())
	c.Write("idp.pem", st.Certify(st.Stranger().Key, time.Now().Add(-time.Hour)).PEM())
	c.Logged("a certificate has expired")
	rig.Post(t, c.Token(), signedBy(st.Stranger(), st.Issuer)).Token(t)
	c.Refuses(rig.Post(t, c.Token(), fresh()), 400, "invalid_grant", "unknown_key")
}

func TestFederations(t *testing.T) {
	member := st.Entity("https://a.example/idp", st.Stranger())
	for option, document := range map[string]string{"": st.Aggregate("", st.Entity("urn:b", st.Server()), member), "mdq": member} {
		operator := publish(t, st.Signing{}.XMLSec(t, document))
		c, upstream := usual(t, "federation "+operator.URL+" {\nsigned_by idp.pem\n"+option+"\n}")
		rig.Post(t, c.Token(), signedBy(st.Stranger(), "https://a.example/idp")).Token(t)
		st.Contains(t, upstream.Last().Header.Get("X-Saml-Subject"), "https://a.example/idp!"+st.Subject)
		c.Refuses(rig.Post(t, c.Token(), signedBy(st.Server(), "https://a.example/idp")), 400, "invalid_grant", "unknown_key")
		c.Refuses(rig.Post(t, c.Token(), signedBy(st.Stranger(), "urn:c")), 400, "invalid_grant", "unknown_issuer")
		if metrics := c.Admin("/metrics"); !strings.Contains(metrics, `issuer="`+operator.URL) || strings.Contains(metrics, "a.example") {
			t.Error("a member's name became a label")
		}
	}
}

func TestWithdrawingAKey(t *testing.T) {
	c, upstream := rig.New(t), rig.NewUpstream(t, nil)
	// As Kubernetes mounts a secret: a link through a link to a folder, which an update swaps.
	mount := func(version string) {
		st.Must(0, os.Mkdir(filepath.Join(c.Dir, version), 0o700))
		c.Write(version+"/idp.pem", st.IdP().PEM())
		st.Must(0, os.Symlink(version, filepath.Join(c.Dir, "next")))
		st.Must(0, os.Rename(filepath.Join(c.Dir, "next"), filepath.Join(c.Dir, "data")))
	}
	mount("v1")
	st.Must(0, errors.Join(os.Remove(filepath.Join(c.Dir, "idp.pem")), os.Symlink("data/idp.pem", filepath.Join(c.Dir, "idp.pem"))))
	c.Configure(c.Site(rig.Issuer(), upstream.URL)).Start()

	_, stop := load(t, c.Token(), st.IdP)
	mount("v2")
	st.Must(0, os.RemoveAll(filepath.Join(c.Dir, "v1")))
	overwrite := func(content string) {
		st.Must(0, os.WriteFile(filepath.Join(c.Dir, "idp.pem"), []byte(content), 0o600))
	}
	overwrite("") // a slow editor
	time.Sleep(1100 * time.Millisecond)
	overwrite(st.IdP().PEM())
	time.Sleep(1500 * time.Millisecond)
	noneFailed(t, stop())

	overwrite("")
	c.Logged("fails without one")
	st.Equal(t, "key", c.Logged("a key was withdrawn")["sha256"], any(st.IdP().Fingerprint()))
	st.Contains(t, fmt.Sprint(c.Refuses(rig.Post(t, c.Token(), fresh()), 400, "invalid_grant", "unknown_issuer")), "empty or deleted")
	status, _, _ := c.Run("", "validate")
	st.Equal(t, "the next load", status, 0)
	mount("v3")
	c.Logged("a key was added")
	rig.Post(t, c.Token(), fresh()).Token(t)
}

func TestAQueryServiceBeforeAnAggregate(t *testing.T) {
	const shared = "urn:shared"
	service := publish(t, st.Sign(st.Entity(shared, st.Stranger())))
	aggregate := st.File(t, st.Aggregate("", st.Entity(shared, st.Server()), st.Entity("urn:later", st.Server()), st.Entity("urn:late", st.Server())))
	c, _ := usual(t, "federation "+service.URL+" {\nmdq\nsigned_by idp.pem\n}\nfederation "+aggregate)
	c.Refuses(rig.Post(t, c.Token(), signedBy(st.Server(), shared)), 400, "invalid_grant", "unknown_key")
	rig.Post(t, c.Token(), signedBy(st.Stranger(), shared)).Token(t)
	rig.Post(t, c.Token(), signedBy(st.Server(), "urn:later")).Token(t)

	service.document.Store("")
	c.Reload()
	rig.Post(t, c.Token(), signedBy(st.Stranger(), shared)).Token(t)
	for _, issuer := range []string{"urn:late", "urn:invented"} {
		c.Refuses(rig.Post(t, c.Token(), signedBy(st.Server(), issuer)), 503, "temporarily_unavailable", "keys_unavailable")
	}
	const failed = `",kind="grant",outcome="failed",reason="keys_unavailable"} 1`
	st.Contains(t, c.Admin("/metrics"), `{issuer="`+failed, `{issuer="`+service.URL+failed)
}

func TestAKeyThatIsNewerThanTheStoredCopy(t *testing.T) {
	service := publish(t, st.Sign(st.Entity("urn:a", st.Stranger())))
	c, _ := usual(t, "federation "+service.URL+" {\nmdq\nsigned_by idp.pem\n}")
	rig.Post(t, c.Token(), signedBy(st.Stranger(), "urn:a")).Token(t)
	service.document.Store(st.Sign(st.Entity("urn:a", st.Server())))
	c.Reload()
	rig.Post(t, c.Token(), signedBy(st.Server(), "urn:a")).Token(t)
}

func TestInventedNamesLockNoMemberOut(t *testing.T) {
	first, second := publish(t, st.Sign(st.Entity("urn:a", st.Stranger()))), publish(t, st.Sign(st.Entity("urn:b", st.Server())))
	c, _ := usual(t, "federation "+first.URL+" {\nmdq\nsigned_by idp.pem\n}\nfederation "+second.URL+" {\nmdq\nsigned_by idp.pem\nonly urn:b\n}")
	member, invented := signedBy(st.Server(), "urn:b"), 0
	st.Eventually(t, "the rate for new names to be used up", func() bool {
		invented++
		return rig.Post(t, c.Token(), signedBy(st.Server(), fmt.Sprint("urn:invented:", invented))).Status == http.StatusServiceUnavailable
	})
	rig.Post(t, c.Token(), member).Token(t)
}

func TestAKeyThatCouldNotBeSavedOutlastsAReload(t *testing.T) {
	c, idp := rig.New(t), publish(t, st.Entity("urn:a", st.Stranger()))
	c.Configure(c.Site("issuer urn:a {\nrefresh 1s\nmetadata "+idp.URL+"\n}", rig.NewUpstream(t, nil).URL)).Start()
	folder := filepath.Join(c.Dir, "caddy/saml_bearer/metadata")
	st.Eventually(t, "the first copy", func() bool {
		copies := st.Must(filepath.Glob(folder + "/" + strings.Repeat("?", 64)))
		return len(copies) == 1
	})
	st.Must(0, os.Rename(folder, folder+".away"))
	st.Write(t, folder, "a file in the folder's place")
	idp.document.Store(st.Entity("urn:a", st.Server()))
	c.Logged("could not be stored")
	idp.document.Store("")
	c.Reload()
	st.Must(0, errors.Join(os.Remove(folder), os.Rename(folder+".away", folder)))
	c.Logged("up to date again")
	throughARestart(c, func() {
		listed := c.Admin("/saml_bearer/trust")
		st.Contains(t, listed, st.Server().Fingerprint())
		st.Equal(t, "the withdrawn key", strings.Contains(listed, st.Stranger().Fingerprint()), false)
	})
}

// Go's own server cannot renegotiate, so this one is OpenSSL's, which does on the line "r".
func TestAMetadataServerThatRenegotiates(t *testing.T) {
	c, address := rig.NewPlain(t), fmt.Sprint("127.0.0.1:", st.FreePort())
	st.Output(t, c.Shell("openssl req -x509 -nodes -newkey rsa:2048 -keyout ca.key -out ca.pem -subj /CN=metadata -addext subjectAltName=IP:127.0.0.1 2>&1"))
	server := c.Shell("exec openssl s_server -tls1_2 -naccept 1 -cert ca.pem -key ca.key -accept " + address)
	typed, shown := st.Must(server.StdinPipe()), bufio.NewScanner(st.Must(server.StdoutPipe()))
	st.Must(0, server.Start())
	t.Cleanup(func() { _, _ = server.Process.Kill(), server.Wait() })
	until := func(start string) {
		for shown.Scan() && !strings.HasPrefix(shown.Text(), start) {
			continue
		}
	}
	until("ACCEPT")
	go func() {
		until("GET ")
		_, _ = io.WriteString(typed, "r\n")
		until("SSL_do_handshake")
		time.Sleep(time.Second) // for the handshake, of whose end it prints nothing
		entity := st.Entity("urn:a", st.Stranger())
		_, _ = fmt.Fprintf(typed, "HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s", len(entity), entity)
	}()
	c.Configure(c.Site("issuer urn:a {\nca ca.pem\nmetadata https://"+address+"\n}", "127.0.0.1:1"))
	st.Contains(t, exits(t, c, 0, "", "trust"), st.Stranger().Fingerprint())
}
