package upstream

import (
	"net/http"
	"net/http/httptrace"
	"slices"
	"strings"
	"sync/atomic"
)

// tries follows the requests that later handlers make with our request's context.
type tries struct {
	// count is how often the token request may have been sent.
	count atomic.Int32
	// dialling is whether the last connection that was asked for never came.
	dialling atomic.Bool
	hasBody  atomic.Bool
}

// trace counts every connection, and takes back one whose request turns out to
// have no body: that is another handler's own, such as forward_auth's.
func (t *tries) trace() *httptrace.ClientTrace {
	return &httptrace.ClientTrace{
		GetConn: func(string) { t.dialling.Store(true) },
		GotConn: func(httptrace.GotConnInfo) {
			t.dialling.Store(false)
			t.hasBody.Store(false)
			t.count.Add(1)
		},
		WroteHeaderField: func(name string, values []string) {
			if announcesBody(name, values) {
				t.hasBody.Store(true)
			}
		},
		WroteHeaders: func() {
			hadBody := t.hasBody.Swap(true)
			if !hadBody {
				t.count.Add(-1)
			}
		},
	}
}

// announcesBody reads a header field. HTTP/2 needs neither a length nor chunks,
// but has the method among its fields.
func announcesBody(name string, values []string) bool {
	if name == ":method" {
		return !slices.Contains(values, http.MethodGet)
	}
	return strings.EqualFold(name, "Content-Length") || strings.EqualFold(name, "Transfer-Encoding")
}
