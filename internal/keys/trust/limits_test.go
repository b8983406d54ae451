package trust

import (
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestAnAlteredStoredCopyIsNotUsed(t *testing.T) {
	w := newWorld(t)
	spec := Spec{Location: At(w.URL + "/md"), SignedBy: []Location{fileWith(t, st.IdP().PEM())}}
	w.serve("/md", st.Sign(st.Entity("a", st.Stranger())))
	k := w.keeper()
	key := st.Must(k.Metadata(spec, "a")).origin.(*remoteOrigin).storageKey()
	k.Fetch()
	stored := string(st.Must(w.storage.Load(t.Context(), key)))
	altered := st.Edit(stored, st.Stranger().KeyInfo(), st.Server().KeyInfo())
	if err := w.storage.Store(t.Context(), key, []byte(altered)); err != nil {
		t.Fatal(err)
	}
	w.lacks(st.Must(w.keeper().Metadata(spec, "a")), "a", false, "not been fetched")
	st.Contains(t, fmt.Sprint(w.logs.All()), "the stored copy of the metadata cannot be used", "differs")
}

func TestSignedByWithEveryKeyLeftOutFailsTheLoad(t *testing.T) {
	// The weak certificate is appended to a private key, so it is left out and is no error of its own.
	weak := st.RSA(1024)
	private := st.Must(x509.MarshalPKCS8PrivateKey(weak.Key))
	spec := Spec{
		Location: fileWith(t, st.Entity("a", st.Stranger())),
		SignedBy: []Location{fileWith(t, string(private)+string(weak.DER))},
	}
	_, err := newWorld(t).keeper().Metadata(spec, "a")
	st.Contains(t, fmt.Sprint(err), "signed_by has no usable key")
}

func TestNotModifiedDoesNotRenewExpiredMetadata(t *testing.T) {
	w := newWorld(t)
	w.serve("/md", with(until(time.Hour), st.Entity("a", st.IdP())))
	k := w.keeper()
	s := st.Must(k.Metadata(Spec{Location: At(w.URL + "/md")}, "a"))
	k.Fetch()
	w.wait(time.Hour)
	k.Fetch()
	st.Equal(t, "requests", fmt.Sprint(w.asked()), "[200 /md 304 /md]")
	st.Contains(t, s.State().LastError, "expired")
	w.lacks(s, "a", false, "expired")
}

func TestABodyWithoutALengthIsReadOnlyToTheLimit(t *testing.T) {
	const size = 1000
	body := strings.NewReader(strings.Repeat("x", size))
	origin := &remoteOrigin{limit: 100}
	_, err := origin.read(&http.Response{ContentLength: -1, Body: io.NopCloser(body)})
	st.Contains(t, fmt.Sprint(err), "larger than")
	st.Equal(t, "bytes read", size-body.Len(), 101)
}

func TestAFetchHasADeadline(t *testing.T) {
	w := newWorld(t)
	w.serve("/md", st.Entity("a", st.IdP()))
	k := w.keeper()
	s := st.Must(k.Metadata(Spec{Location: At(w.URL + "/md")}, "a"))
	origin := s.origin.(*remoteOrigin)
	st.Equal(t, "timeout", origin.timeout, fetchTimeout)
	origin.timeout = 0
	k.Fetch()
	w.lacks(s, "a", false, "deadline exceeded")
}

// The client's rule is asked directly, so no request is sent.
func TestOnlySignedMetadataMayBeRedirectedToPlainHTTP(t *testing.T) {
	from := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "http://localhost/md", nil)
	to := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "http://idp.invalid/md", nil)
	redirect := func(signed bool) error { return newClient(nil, signed, false).CheckRedirect(to, []*http.Request{from}) }
	st.Equal(t, "signed", redirect(true), nil)
	st.Contains(t, fmt.Sprint(redirect(false)), "signed_by")
}

func TestTheKnownEntitiesAreBounded(t *testing.T) {
	q := newWorld(t).service()
	for i := range maxKnown + 1 {
		q.promote(q.newEntity(fmt.Sprint("urn:", i)))
	}
	st.Equal(t, "the oldest is kept", q.find("urn:0") != nil, false)
	st.Equal(t, "the second oldest is kept", q.find("urn:1") != nil, true)
}
