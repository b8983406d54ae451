package trust

import (
	"crypto/sha256"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddyserver/certmagic"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// world is a clock, a storage and an IdP's web server, which outlive a Keeper.
type world struct {
	*httptest.Server
	t       *testing.T
	clock   *st.Clock
	storage Storage
	logs    *observer.ObservedLogs

	mu           sync.Mutex
	pages        map[string]string // by escaped path; "down" is a 500
	cacheControl string
	requests     []string
}

func newWorld(t *testing.T) *world {
	w := &world{t: t, clock: st.NewClock(), storage: &certmagic.FileStorage{Path: t.TempDir()}, pages: map[string]string{}}
	w.Server = httptest.NewServer(w)
	t.Cleanup(w.Close)
	return w
}

func (w *world) ServeHTTP(out http.ResponseWriter, r *http.Request) {
	w.mu.Lock()
	defer w.mu.Unlock()
	page, status := w.pages[r.URL.EscapedPath()], http.StatusOK
	tag := fmt.Sprintf(`"%x"`, sha256.Sum256([]byte(page)))
	switch {
	case page == "":
		status = http.StatusNotFound
	case page == "down":
		status = http.StatusInternalServerError
	case strings.HasPrefix(page, "http"):
		out.Header().Set("Location", page)
		status = http.StatusFound
	case r.Header.Get("If-None-Match") == tag:
		status = http.StatusNotModified
	}
	w.requests = append(w.requests, fmt.Sprint(status, " ", r.URL.EscapedPath()))
	out.Header().Set("Etag", tag)
	out.Header().Set("Cache-Control", w.cacheControl)
	out.WriteHeader(status)
	_, _ = io.WriteString(out, page)
}

func (w *world) serve(path, page string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.pages[path] = page
}

// asked returns the requests since the last call.
func (w *world) asked() []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	requests := w.requests
	w.requests = nil
	return requests
}

func (w *world) now() time.Time       { return w.clock.Now() }
func (w *world) wait(d time.Duration) { w.clock.Wait(d) }

func (w *world) keeper() *Keeper {
	core, logs := observer.New(zap.InfoLevel)
	w.logs = logs
	return NewKeeper(w.t.Context(), Env{Now: w.now, Log: zap.New(core), Storage: w.storage})
}

type keySource interface {
	Keys(string, time.Time) ([]validate.Key, error)
}

func (w *world) holds(s keySource, id string, want ...*st.Identity) {
	w.t.Helper()
	keys, err := s.Keys(id, w.now())
	if err != nil || len(keys) != len(want) {
		w.t.Fatalf("got %d keys and %v, want %d", len(keys), err, len(want))
	}
	for i, identity := range want {
		if keys[i].SHA256 != sha256.Sum256(identity.DER) {
			w.t.Fatalf("key %d is another", i)
		}
	}
}

// lacks tells a definite "no" from an outage.
func (w *world) lacks(s keySource, id string, definite bool, text string) {
	w.t.Helper()
	if _, err := s.Keys(id, w.now()); err == nil || errors.Is(err, validate.ErrUnknownIssuer) != definite || !strings.Contains(err.Error(), text) {
		w.t.Fatalf("got %v, want %q", err, text)
	}
}

func with(attributes, entity string) string { return st.Edit(entity, " ID=", " "+attributes+" ID=") }

func until(d time.Duration) string { return `validUntil="` + st.Stamp(st.Noon().Add(d)) + `"` }

func fileWith(t *testing.T, content string) Location { return At(st.File(t, content)) }

func finish(done <-chan struct{}) {
	if done != nil {
		<-done
	}
}

func TestOutagesChangeNothing(t *testing.T) {
	w, old, next := newWorld(t), st.Stranger(), st.Server()
	spec := Spec{Location: At(w.URL + "/md?token=secret"), SignedBy: []Location{fileWith(t, st.IdP().PEM())}}
	k := w.keeper()
	s := st.Must(k.Metadata(spec, "a"))
	w.lacks(s, "a", false, "not been fetched")
	k.Fetch()
	w.lacks(s, "a", false, "answered 404")
	good := st.Sign(with(until(48*time.Hour), st.Entity("a", old)))
	w.serve("/md", good)
	k.Fetch()
	w.holds(s, "a", old)
	for page, want := range map[string]string{
		"down": "500", "<html/>": "not SAML metadata", good[:500]: "not SAML metadata", st.Entity("a", next): "no signature",
		st.Signing{By: next}.Sign(st.Entity("a", next)): "no trusted key", st.Sign(with(until(-1), st.Entity("a", next))): "expired",
		st.Sign(st.Entity("b", next)): `those present are "b"`,
		st.Sign(st.Edit(st.Entity("a", next), " protocol", " "+until(-1)+" protocol")): "expired",
	} {
		w.serve("/md", page)
		k.Fetch()
		w.holds(s, "a", old)
		if err := s.Err(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if s.Failures() != 9 || w.logs.Len() != 9 || strings.Contains(fmt.Sprint(w.logs.All()), "secret") {
		t.Errorf("%d failures, logged as %v", s.Failures(), w.logs.All())
	}

	k = w.keeper() // a restart while the IdP is away
	s = st.Must(k.Metadata(spec, "a"))
	w.holds(s, "a", old)
	w.serve("/md", good)
	w.asked()
	if k.Fetch(); fmt.Sprint(w.asked()) != "[304 /md]" || s.Err() != nil {
		t.Errorf("the request was not conditional: %v", s.Err())
	}
	other := spec
	other.SignedBy = []Location{fileWith(t, next.PEM())}
	w.lacks(st.Must(w.keeper().Metadata(other, "a")), "a", false, "not been fetched")
	w.wait(48 * time.Hour)
	w.lacks(s, "a", false, "expired")
	w.lacks(st.Must(w.keeper().Metadata(spec, "a")), "a", false, "not been fetched")

	w.serve("/md", st.Sign(st.Entity("a", next)))
	k.Fetch()
	w.holds(s, "a", next)
	w.serve("/md", st.Sign(st.Aggregate("", st.Entity("b", next))))
	k.Fetch()
	w.lacks(s, "a", true, "is not in")
}

func TestStoredCopyOfVersion1(t *testing.T) {
	w := newWorld(t)
	const key = "saml_bearer/metadata/0c46d14d73479fe20a8c4adb3f8caa094c62911516139b4fa1c2c4c272c3d761"
	for header, usable := range map[string]bool{`{"version":1,"etag":"\"x\""}`: true, `{"version":2}`: false} {
		st.Must(0, w.storage.Store(t.Context(), key, []byte(header+"\n"+st.Entity("a", st.IdP()))))
		if s := st.Must(w.keeper().Metadata(Spec{Location: At("https://idp.example.com/metadata")}, "a")); (s.Document() != nil) != usable {
			t.Errorf("%s: usable should be %t", header, usable)
		}
	}
}

func TestSchedule(t *testing.T) {
	w := newWorld(t)
	k := w.keeper()
	s := st.Must(k.Metadata(Spec{Location: At(w.URL + "/md")}, "a"))
	entity := st.Entity("a", st.IdP())
	for _, c := range []struct {
		page string
		want time.Duration
	}{
		{"down", time.Second}, {"down", 2 * time.Second}, {"down", 4 * time.Second}, {entity, time.Hour}, {"down", time.Second},
		{with(`cacheDuration="PT10M"`, entity), 10 * time.Minute}, {with(`cacheDuration="P1D"`, entity), time.Hour},
		{with(`cacheDuration="PT0.001S"`, entity), time.Second}, {with(until(time.Minute), entity), 30 * time.Second},
	} {
		w.serve("/md", c.page)
		if k.Fetch(); s.isDue(w.now().Add(c.want*89/100)) || !s.isDue(w.now().Add(c.want)) {
			t.Errorf("due in %s, want %s", s.current().due.Sub(w.now()), c.want)
		}
	}
	w.serve("/md", entity)
	w.asked()
	for range 100 {
		finish(s.Refresh("a"))
	}
	w.wait(minRefreshGapIssuer)
	if finish(s.Refresh("a")); len(w.asked()) != 2 {
		t.Error("early refreshes are not one for each gap")
	}
}

func TestFetchingSafely(t *testing.T) {
	for location, ok := range map[string]bool{
		"https://idp.example/": true, "http://127.0.0.1:1/": true, "http://[::1]/": true, "http://localhost/": true,
		"http://idp.example/": false, "http://localhost.example/": false, "ftp://idp.example/": false, "file:///etc/passwd": false,
	} {
		if err := urls.CheckSource(location, false); (err == nil) != ok {
			t.Errorf("%s: %v", location, err)
		}
	}
	st.Must(0, urls.CheckSource("http://idp.example/", true))

	w := newWorld(t)
	secure := httptest.NewTLSServer(w)
	defer secure.Close()
	ca := []Location{fileWith(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw})))}
	w.serve("/md", st.Entity("a", st.IdP()))
	w.serve("/moved", secure.URL+"/md")
	w.serve("/weaker", w.URL+"/md")
	w.serve("/loop", secure.URL+"/loop")
	for _, c := range []struct {
		path  string
		ca    []Location
		limit int64
		want  string
	}{
		{"/md", nil, maxMetadata, "unknown authority; if a private authority"}, {"/weaker", ca, maxMetadata, "weaker scheme"}, {"/loop", ca, maxMetadata, "too many redirects"},
		{"/md", ca, 100, "larger than"}, {"/moved", ca, maxMetadata, ""},
	} {
		k := w.keeper()
		s := st.Must(k.Metadata(Spec{Location: At(secure.URL + c.path), CA: c.ca}, "a"))
		s.origin.(*remoteOrigin).limit = c.limit
		if k.Fetch(); c.want == "" {
			w.holds(s, "a", st.IdP())
		} else {
			w.lacks(s, "a", false, c.want)
		}
	}
}

func TestFilesAreReadAgain(t *testing.T) {
	w := newWorld(t)
	k, certificate, file := w.keeper(), st.File(t, st.IdP().PEM()), st.File(t, st.Entity("a", st.IdP()))
	pinned, described := st.Must(k.Certificates(At(certificate))), st.Must(k.Metadata(Spec{Location: At(file)}, "a"))
	st.Write(t, certificate, "half a fi")
	st.Write(t, file, "<half")
	k.Fetch()
	if k.Fetch(); pinned.Failures() != 1 || described.Failures() != 1 {
		t.Errorf("%d and %d failures", pinned.Failures(), described.Failures())
	}
	w.holds(pinned, "any", st.IdP())
	w.holds(described, "a", st.IdP())
	st.Write(t, certificate, st.Stranger().PEM())
	st.Write(t, file, st.Entity("a", st.Stranger()))
	k.Fetch()
	w.holds(pinned, "any", st.Stranger())
	w.holds(described, "a", st.Stranger())

	for content, want := range map[string]string{st.Entity("b", st.IdP()): `those present are "b"`, st.Entity("a"): "no usable signing key"} {
		if _, err := k.Metadata(Spec{Location: fileWith(t, content)}, "a"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	w.lacks(st.Must(k.Metadata(Spec{Location: fileWith(t, with(until(-1), st.Entity("a", st.IdP())))}, "a")), "a", false, "expired")
	members := st.Must(k.Metadata(Spec{Location: fileWith(t, st.Aggregate("", with(until(-1), st.Entity("a", st.IdP()))))}, ""))
	w.lacks(members, "a", true, "expired")
}

func TestWarningsComeAheadAndDaily(t *testing.T) {
	w := newWorld(t)
	k, ending := w.keeper(), st.Certify(st.IdP().Key, st.Noon().Add(31*24*time.Hour))
	st.Must(k.Metadata(Spec{Location: fileWith(t, with(until(5*24*time.Hour), st.Entity("a", ending, st.IdP())))}, "a"))
	for _, want := range []int{0, 0, 1, 2} {
		k.Warn()
		if k.Warn(); len(w.logs.TakeAll()) != want {
			t.Errorf("at %s there should be %d warnings", w.now(), want)
		}
		w.wait(24 * time.Hour)
	}
}
