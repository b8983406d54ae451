// Package answer writes what the client gets: the upstream's response, held back
// and guarded where that is needed, or an OAuth error.
package answer

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strconv"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/wire"
)

// maxHeld bounds a response that is held back, before and after decompression.
// A token response with three large JWTs has some tens of kilobytes.
const maxHeld = 1 << 20

// maxKept is what is kept of a response that is passed on, to read its error.
const maxKept = 64 << 10

// maxDropped ends a response that has no end of its own.
const maxDropped = 64 << 20

var errTooLarge = fmt.Errorf("the response is larger than %d bytes", maxHeld)

// ErrAborted means that a response broke off after the client had got a part of
// it. The only way to tell the client is to panic with http.ErrAbortHandler.
var ErrAborted = errors.New("the response broke off")

// Interceptor is a ResponseWriter that holds back a response or passes it on,
// as its status decides. It has no Unwrap, so nothing can reach around it.
type Interceptor struct {
	client http.ResponseWriter
	hold   func(status int) bool
	// spill passes on a success that outgrows maxHeld, instead of dropping it.
	spill  bool
	before http.Header // what earlier handlers had set

	status  int
	passed  bool
	body    []byte // if it was passed on at once, only its start
	dropped int    // bytes of a held response that outgrew maxHeld
}

// Intercept stands before w. hold is called once, before the client gets anything.
// With spill, a held success that outgrows its room is passed on.
func Intercept(w http.ResponseWriter, spill bool, hold func(status int) bool) *Interceptor {
	return &Interceptor{client: w, spill: spill, hold: hold, before: w.Header().Clone()}
}

// Run calls next. A response that breaks off is ErrAborted, unless it is held
// back and can still be answered.
func (i *Interceptor) Run(r *http.Request, next func(http.ResponseWriter, *http.Request) error) error {
	err := wire.Serve(next, i, r)
	switch {
	case i.dropped > 0:
		return nil // the cause is ours, and decoded reports it
	case i.passed && errors.Is(err, wire.ErrBrokeOff):
		return ErrAborted
	case err == nil:
		i.WriteHeader(http.StatusOK)
	}
	return err
}

// Status is zero until a response has begun.
func (i *Interceptor) Status() int { return i.status }

// Passed reports whether the response has gone to the client.
func (i *Interceptor) Passed() bool { return i.passed }

// Header implements http.ResponseWriter.
func (i *Interceptor) Header() http.Header { return i.client.Header() }

// WriteHeader implements http.ResponseWriter.
func (i *Interceptor) WriteHeader(status int) {
	if i.status != 0 || status < http.StatusOK {
		return
	}
	i.status = status
	isHeld := i.hold(status)
	if !isHeld {
		i.passed = true
		i.client.WriteHeader(status)
	}
}

// Write implements http.ResponseWriter.
func (i *Interceptor) Write(data []byte) (int, error) {
	i.WriteHeader(http.StatusOK)
	outgrowsRoom := i.dropped > 0 || len(i.body)+len(data) > maxHeld
	if !i.passed && outgrowsRoom {
		maySpill := i.spill && i.status/100 == 2
		if !maySpill {
			return i.drop(data)
		}
		i.Send(nil)
	}
	if i.passed {
		room := max(maxKept-len(i.body), 0)
		i.body = append(i.body, data[:min(len(data), room)]...)
		return i.client.Write(data)
	}
	i.body = append(i.body, data...)
	return len(data), nil
}

// drop lets a proxy finish a response that we cannot hold. If its write failed,
// it would log the request's headers, with our secret among them.
func (i *Interceptor) drop(data []byte) (int, error) {
	i.dropped += len(data)
	if i.dropped > maxDropped {
		return 0, errTooLarge
	}
	return len(data), nil
}

// Flush implements http.Flusher.
func (i *Interceptor) Flush() {
	if i.passed {
		_ = http.NewResponseController(i.client).Flush()
	}
}

// decoded returns the held body without its Content-Encoding.
func (i *Interceptor) decoded() ([]byte, error) {
	if i.dropped > 0 {
		return nil, errTooLarge
	}
	if len(i.body) == 0 {
		return nil, nil
	}
	return wire.Decompress(strings.Join(i.Header().Values("Content-Encoding"), ","), i.body, maxHeld)
}

// replace gives the held response another body, which is not encoded.
func (i *Interceptor) replace(body []byte) {
	outdated := [...]string{"Content-Encoding", "Content-Digest", "Content-Md5", "Digest", "Etag", "Repr-Digest"}
	for _, name := range outdated {
		i.Header().Del(name)
	}
	i.Header().Set("Content-Length", strconv.Itoa(len(body)))
	i.body = body
	i.dropped = 0
}

// decode makes the body what decoded has returned, so that the client gets the
// very bytes that were searched.
func (i *Interceptor) decode(body []byte) {
	if i.Header().Values("Content-Encoding") != nil {
		i.replace(body)
	}
}

// Send passes the held response on. replacement, unless nil, takes the place of its body.
func (i *Interceptor) Send(replacement []byte) {
	if replacement != nil {
		i.replace(replacement)
	}
	i.passed = true
	i.client.WriteHeader(i.status)
	_, _ = i.client.Write(i.body)
}

// Discard drops the held response, and the headers that came with it.
func (i *Interceptor) Discard() {
	clear(i.Header())
	maps.Copy(i.Header(), i.before)
}
