package exchange

import "net/http"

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

// readiness answers with a status alone, since anyone may ask.
type readiness func() bool

func (ready readiness) serve(w http.ResponseWriter, r *http.Request) {
	if !onlyReads(w, r) {
		return
	}
	w.Header().Set("Cache-Control", "no-store")
	status := http.StatusServiceUnavailable
	if ready() {
		status = http.StatusOK
	}
	w.WriteHeader(status)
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
