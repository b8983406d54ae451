package exchange

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"
)

// slowAfter is how long a large body may take to arrive while others wait for
// its slot. With nobody waiting, it may take as long as the server allows.
const slowAfter = 500 * time.Millisecond

var copyBuffers = sync.Pool{New: func() any { return new([8 << 10]byte) }}

// readBody reads the whole body. done gives back the room that it took.
func (x *Exchange) readBody(w http.ResponseWriter, r *http.Request) (body string, done func(), refused *refusal) {
	done = func() {}
	if r.Body == nil || r.ContentLength == 0 {
		return "", done, nil
	}
	defer func() {
		if refused != nil && r.ProtoMajor == 1 {
			done()
			hangUpGently(w, r)
		}
	}()
	limit := x.config.MaxBody
	if r.ContentLength > limit {
		return "", done, x.tooLarge()
	}

	var text strings.Builder
	err := readUpTo(&text, r, min(limit, smallBody)+1)
	if err == nil && text.Len() > smallBody && limit > smallBody {
		if !x.capacity.takeSlot(r.Context()) {
			return "", done, busy()
		}
		done = sync.OnceFunc(x.capacity.returnSlot)
		evicted := x.capacity.evictIfSlow(w)
		err = readUpTo(&text, r, limit+1)
		if evicted() {
			return "", done, busy().because("a large body arrived slowly while others waited for its room")
		}
	}
	if _, over := errors.AsType[*http.MaxBytesError](err); over || int64(text.Len()) > limit {
		return "", done, x.tooLarge()
	}
	if err != nil {
		return "", done, invalidRequest.refuse(badRequest, "the request body could not be read").because("reading the body: %v", err)
	}
	return text.String(), done, nil
}

// hangUpGently throws away what more arrives of a refused body, for a moment.
// Closing on a sender that is still writing resets the connection, and it would
// never see our answer.
func hangUpGently(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Connection", "close")
	controller := http.NewResponseController(w)
	if r.Header.Get("Expect") != "" || controller.SetReadDeadline(time.Time{}) != nil {
		return // it waits for our answer, or the reading could not be broken off
	}
	stopped := make(chan struct{})
	timer := time.AfterFunc(patience, func() {
		_ = controller.SetReadDeadline(longAgo())
		close(stopped)
	})
	_, _ = io.CopyN(io.Discard, r.Body, largeBodyBytes)
	if !timer.Stop() {
		<-stopped
	}
}

// longAgo is a deadline that ends a read at once.
func longAgo() time.Time { return time.Unix(1, 0) }

func (x *Exchange) tooLarge() *refusal {
	return invalidRequest.refuse(bodyTooLarge, "the request body is too large").
		because("the body is larger than `max_body`, %d bytes", x.config.MaxBody)
}

// readUpTo reads until the body ends or text has total bytes.
func readUpTo(text *strings.Builder, r *http.Request, total int64) error {
	text.Grow(max(int(min(r.ContentLength, total))-text.Len(), 0))
	buffer := copyBuffers.Get().(*[8 << 10]byte)
	defer copyBuffers.Put(buffer)
	_, err := io.CopyBuffer(text, io.LimitReader(r.Body, total-int64(text.Len())), buffer[:])
	return err
}

// outgoing is a body on its way upstream. Its room is given back once it has
// been sent, so that a client that is slow to read its answer holds none.
type outgoing struct {
	rest string
	sent func()
}

func newOutgoing(body string, sent func()) *outgoing { return &outgoing{body, sent} }

func (o *outgoing) Read(p []byte) (int, error) {
	n := copy(p, o.rest)
	if o.rest = o.rest[n:]; o.rest != "" {
		return n, nil
	}
	o.rest = "" // an empty tail would still hold the whole
	o.sent()
	return n, io.EOF
}

func (o *outgoing) Close() error {
	o.sent()
	return nil
}

// evictIfSlow breaks off the reading of a body that keeps others waiting. The
// function that it returns ends the watch, and reports whether that happened.
func (c *capacity) evictIfSlow(w http.ResponseWriter) (evicted func() bool) {
	finished, verdict := make(chan struct{}), make(chan bool)
	go func() {
		ticker := time.NewTicker(slowAfter)
		defer ticker.Stop()
		for {
			select {
			case <-finished:
				verdict <- false
				return
			case <-ticker.C:
				if c.contended() && http.NewResponseController(w).SetReadDeadline(longAgo()) == nil {
					verdict <- true
					return
				}
			}
		}
	}()
	return func() bool {
		close(finished)
		return <-verdict
	}
}
