// Package body reads the body of a request, within the memory that all requests in flight share.
package body

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
)

// How long, and how much, a refused sender may go on writing.
const (
	maxDrainTime  = 2 * time.Second
	maxDrainBytes = 16 << 20
)

var copyBuffers = sync.Pool{New: func() any { return new([8 << 10]byte) }}

// Body is the whole body of a request.
type Body struct {
	Text string
	// Release gives back the room that it takes. It may be called more than once.
	Release func()
}

// Reader reads bodies within the memory that all requests in flight share.
type Reader struct {
	limit  int64
	budget *budget
}

// NewReader returns a reader of bodies of at most limit bytes.
func NewReader(limit int64) *Reader { return &Reader{limit, newBudget(limit)} }

// Read returns the body of r. A refused one is empty, and takes no room.
func (b *Reader) Read(w http.ResponseWriter, r *http.Request) (Body, *oauth.Refusal) {
	body, refused := b.read(w, r)
	if refused == nil {
		return body, nil
	}
	body.Release()
	if r.ProtoMajor == 1 {
		drainRefusedBody(w, r)
	}
	return body, refused
}

func (b *Reader) read(w http.ResponseWriter, r *http.Request) (Body, *oauth.Refusal) {
	body := Body{Release: func() {}}
	if r.Body == nil || r.ContentLength == 0 {
		return body, nil
	}
	if r.ContentLength > b.limit {
		return body, TooLarge(b.limit)
	}

	text, err := readPart(r, min(b.limit, Small)+1)
	if err == nil && len(text) > Small && b.limit > Small {
		held := &share{budget: b.budget}
		body.Release = func() { held.shrinkTo(0) }
		stop := held.cutOffIfSlow(w)
		text, err = b.readRest(r, text, held)
		wasCutOff := stop()
		if wasCutOff {
			return body, oauth.Busy().
				Because("a large body arrived at less than %d KiB a second while others waited for its room", step>>10)
		}
	}
	_, overServerLimit := errors.AsType[*http.MaxBytesError](err)
	switch {
	case overServerLimit || int64(len(text)) > b.limit:
		return body, TooLarge(b.limit)
	case errors.Is(err, errNoRoom):
		return body, oauth.Busy().Because("%v", err)
	case err != nil:
		return body, oauth.InvalidRequest.Refuse(oauth.BadRequest, "the request body could not be read").
			Because("reading the body: %v", err)
	}
	body.Text = text
	return body, nil
}

var errNoRoom = errors.New("other large bodies took all the room")

// readRest returns start and what follows it, up to one byte past the limit.
func (b *Reader) readRest(r *http.Request, start string, held *share) (string, error) {
	most := b.limit
	if r.ContentLength > 0 {
		most = r.ContentLength
	}
	rest := most + 1 - int64(len(start)) // one more byte shows that there is none
	parts := []string{start}
	var read int64
	for read < rest {
		next := min(step, rest-read)
		held.progress()
		hasRoom := held.bytes.Load() >= read+next
		if !hasRoom {
			hasRoom = held.grow(r.Context(), next, rest-read)
		}
		if !hasRoom {
			return "", errNoRoom
		}
		part, err := readPart(r, next)
		if err != nil {
			return "", err
		}
		parts = append(parts, part)
		read += int64(len(part))
		if int64(len(part)) < next {
			break
		}
	}
	held.shrinkTo(read)
	return strings.Join(parts, ""), nil
}

// drainRefusedBody throws away what more arrives, for a moment. Closing on a
// sender that is still writing resets the connection, and it would never see
// our answer.
func drainRefusedBody(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Connection", "close")
	if r.Header.Get("Expect") != "" {
		return // The sender waits for our answer before it writes.
	}
	controller := http.NewResponseController(w)
	if err := controller.SetReadDeadline(time.Time{}); err != nil {
		return // The reading could not be broken off.
	}
	stopped := make(chan struct{})
	timer := time.AfterFunc(maxDrainTime, func() {
		_ = controller.SetReadDeadline(pastDeadline())
		close(stopped)
	})
	_, _ = io.CopyN(io.Discard, r.Body, maxDrainBytes)
	if !timer.Stop() {
		<-stopped
	}
}

// pastDeadline ends a read at once.
func pastDeadline() time.Time { return time.Unix(1, 0) }

// TooLarge refuses a body that is past the limit.
func TooLarge(limit int64) *oauth.Refusal {
	return oauth.InvalidRequest.Refuse(oauth.BodyTooLarge, "the request body is too large").
		Because("the body is larger than `max_body`, %d bytes", limit)
}

// readPart reads size bytes, or fewer if the body ends.
func readPart(r *http.Request, size int64) (string, error) {
	var text strings.Builder
	text.Grow(int(max(min(r.ContentLength, size), 0)))
	buffer := copyBuffers.Get().(*[8 << 10]byte)
	defer copyBuffers.Put(buffer)
	_, err := io.CopyBuffer(&text, io.LimitReader(r.Body, size), buffer[:])
	return text.String(), err
}

// Outgoing returns text as the body to send upstream in b's place. The room is
// given back once that has been sent, so that a client that is slow to read its
// answer holds none.
func (b Body) Outgoing(text string) io.ReadCloser { return &outgoing{text, b.Release} }

type outgoing struct {
	rest string
	sent func()
}

func (o *outgoing) Read(p []byte) (int, error) {
	n := copy(p, o.rest)
	o.rest = o.rest[n:]
	if o.rest != "" {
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
