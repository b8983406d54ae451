package exchange

import (
	"net/http"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
)

// documentsOf returns what a configuration publishes, by exact path. jwks may be nil.
func documentsOf(c Config, jwks []byte) map[string]http.HandlerFunc {
	documents := map[string]http.HandlerFunc{}
	if c.Ready != nil {
		documents[urls.Published(c.BasePath, "ready")] = readiness(c.Ready).serve
	}
	if jwks != nil {
		documents[setupOf(c).JWKSPath] = document{"application/json", jwks}.serve
	}
	if c.Metadata != nil {
		path := urls.Published(c.BasePath, "metadata.xml")
		documents[path] = document{"application/samlmetadata+xml", c.Metadata}.serve
	}
	return documents
}

// document is something that we publish.
type document struct {
	contentType string
	body        []byte
}

func (d document) serve(w http.ResponseWriter, r *http.Request) {
	if onlyReads(w, r) {
		w.Header().Set("Content-Type", d.contentType)
		w.Header().Set("Cache-Control", "max-age=300")
		_, _ = w.Write(d.body)
	}
}

// readiness gives no cause, since anyone may ask. The word tells its 200 from the
// empty one that Caddy gives for a Host that it does not serve.
type readiness func() bool

func (ready readiness) serve(w http.ResponseWriter, r *http.Request) {
	if !onlyReads(w, r) {
		return
	}
	w.Header().Set("Cache-Control", "no-store")
	if !ready() {
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = w.Write([]byte("ready\n"))
}

// onlyReads refuses any method but GET and HEAD.
func onlyReads(w http.ResponseWriter, r *http.Request) bool {
	if r.Method == http.MethodGet || r.Method == http.MethodHead {
		return true
	}
	w.Header().Set("Allow", "GET, HEAD")
	w.WriteHeader(http.StatusMethodNotAllowed)
	return false
}
