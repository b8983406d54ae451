package e2e

import (
	"io"
	"net/http"
	"net/http/httptest"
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
