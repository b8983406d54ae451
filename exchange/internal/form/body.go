package form

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
)

// maxDrainTime is how long a refused sender may go on writing.
const maxDrainTime = 2 * time.Second

var copyBuffers = sync.Pool{New: func() any { return new([8 << 10]byte) }}

// Body is the whole body of a request.
type Body struct {
	Text string
	// Release gives back the room that it takes. It may be called more than once.
	Release func()
}

// BodyReader reads bodies within the memory that all requests in flight share.
type BodyReader struct {
	limit int64
	room  *room
}

// NewBodyReader returns a reader of bodies of at most limit bytes.
func NewBodyReader(limit int64) *BodyReader { return &BodyReader{limit, newRoom(limit)} }

// Read returns the body of r. A refused one is empty, and takes no room.
func (b *BodyReader) Read(w http.ResponseWriter, r *http.Request) (Body, *oauth.Refusal) {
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

func (b *BodyReader) read(w http.ResponseWriter, r *http.Request) (Body, *oauth.Refusal) {
	body := Body{Release: func() {}}
	if r.Body == nil || r.ContentLength == 0 {
		return body, nil
	}
	if r.ContentLength > b.limit {
		return body, tooLarge(b.limit)
	}

	var text strings.Builder
	err := readUpTo(&text, r, min(b.limit, SmallBody)+1)
	if err == nil && text.Len() > SmallBody && b.limit > SmallBody {
		if !b.room.takeSlot(r.Context()) {
			return body, oauth.Busy()
		}
		body.Release = sync.OnceFunc(b.room.returnSlot)
		evicted := b.room.evictIfSlow(w)
		err = readUpTo(&text, r, b.limit+1)
		if evicted() {
			return body, oauth.Busy().Because("a large body arrived slowly while others waited for its room")
		}
	}
	if _, over := errors.AsType[*http.MaxBytesError](err); over || int64(text.Len()) > b.limit {
		return body, tooLarge(b.limit)
	}
	if err != nil {
		return body, oauth.InvalidRequest.Refuse(oauth.BadRequest, "the request body could not be read").Because("reading the body: %v", err)
	}
	body.Text = text.String()
	return body, nil
}

// drainRefusedBody throws away what more arrives, for a moment. Closing on a
// sender that is still writing resets the connection, and it would never see
// our answer.
func drainRefusedBody(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Connection", "close")
	controller := http.NewResponseController(w)
	if r.Header.Get("Expect") != "" || controller.SetReadDeadline(time.Time{}) != nil {
		return // it waits for our answer, or the reading could not be broken off
	}
	stopped := make(chan struct{})
	timer := time.AfterFunc(maxDrainTime, func() {
		_ = controller.SetReadDeadline(pastDeadline())
		close(stopped)
	})
	_, _ = io.CopyN(io.Discard, r.Body, largeBodyBytes)
	if !timer.Stop() {
		<-stopped
	}
}

// pastDeadline ends a read at once.
func pastDeadline() time.Time { return time.Unix(1, 0) }

func tooLarge(limit int64) *oauth.Refusal {
	return oauth.InvalidRequest.Refuse(oauth.BodyTooLarge, "the request body is too large").
		Because("the body is larger than `max_body`, %d bytes", limit)
}

// readUpTo reads until the body ends or text has total bytes.
func readUpTo(text *strings.Builder, r *http.Request, total int64) error {
	text.Grow(max(int(min(r.ContentLength, total))-text.Len(), 0))
	buffer := copyBuffers.Get().(*[8 << 10]byte)
	defer copyBuffers.Put(buffer)
	_, err := io.CopyBuffer(text, io.LimitReader(r.Body, total-int64(text.Len())), buffer[:])
	return err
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
