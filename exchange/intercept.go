package exchange

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"
)

// maxHeld bounds a response that is held back, before and after decompression.
// A token response with three large JWTs has some tens of kilobytes.
const maxHeld = 1 << 20

var errTooLarge = fmt.Errorf("the response is larger than %d bytes", maxHeld)

// interceptor is a ResponseWriter that holds back a response or passes it on,
// as its status decides. It has no Unwrap, so nothing can reach round it.
type interceptor struct {
	client http.ResponseWriter
	hold   func(status int) bool
	// spill passes on a response that outgrows maxHeld, instead of dropping it.
	spill  bool
	before http.Header // what earlier handlers had set

	status   int
	passed   bool
	body     []byte
	overflow bool
}

func intercept(w http.ResponseWriter, hold func(status int) bool) *interceptor {
	return &interceptor{client: w, hold: hold, before: w.Header().Clone()}
}

// run calls next. A proxy panics when the upstream breaks off; while the
// response is held back, that can still be answered.
func (i *interceptor) run(r *http.Request, next Next) (err error) {
	defer func() {
		if i.passed {
			return
		}
		if cause := recover(); cause == http.ErrAbortHandler { //nolint:errorlint // net/http compares it the same way.
			err = errors.New("it broke off its response")
		} else if cause != nil {
			panic(cause)
		}
		if i.overflow {
			err = nil // the cause is ours, and decoded reports it
		}
	}()
	if err = next(i, r); err == nil {
		i.WriteHeader(http.StatusOK)
	}
	return err
}

func (i *interceptor) Header() http.Header { return i.client.Header() }

func (i *interceptor) WriteHeader(status int) {
	if i.status != 0 || status < http.StatusOK {
		return
	}
	if i.status = status; !i.hold(status) {
		i.passed = true
		i.client.WriteHeader(status)
	}
}

func (i *interceptor) Write(data []byte) (int, error) {
	i.WriteHeader(http.StatusOK)
	if !i.passed && len(i.body)+len(data) > maxHeld {
		if i.overflow = !i.spill; i.overflow {
			return 0, errTooLarge
		}
		i.send()
	}
	if i.passed {
		return i.client.Write(data)
	}
	i.body = append(i.body, data...)
	return len(data), nil
}

func (i *interceptor) Flush() {
	if i.passed {
		_ = http.NewResponseController(i.client).Flush()
	}
}

// decoded returns the held body without its Content-Encoding.
func (i *interceptor) decoded() ([]byte, error) {
	if i.overflow {
		return nil, errTooLarge
	}
	return decompress(strings.Join(i.Header().Values("Content-Encoding"), ","), i.body, maxHeld)
}

// replace swaps the held body for one that is not encoded.
func (i *interceptor) replace(body []byte) {
	for _, name := range [...]string{"Content-Encoding", "Content-Digest", "Content-Md5", "Digest", "Etag", "Repr-Digest"} {
		i.Header().Del(name)
	}
	i.Header().Set("Content-Length", strconv.Itoa(len(body)))
	i.body = body
}

// send passes the held response on.
func (i *interceptor) send() {
	i.passed = true
	i.client.WriteHeader(i.status)
	_, _ = i.client.Write(i.body)
}

// discard drops the held response, and the headers that came with it.
func (i *interceptor) discard() {
	clear(i.Header())
	maps.Copy(i.Header(), i.before)
}

// decompress undoes a content coding. With an error it returns what it had read.
func decompress(coding string, data []byte, limit int64) ([]byte, error) {
	var reader io.Reader
	var err error
	switch strings.ToLower(strings.TrimSpace(coding)) {
	case "", "identity":
		return data, nil
	case "gzip", "x-gzip":
		reader, err = gzip.NewReader(bytes.NewReader(data))
	case "deflate":
		reader, err = zlib.NewReader(bytes.NewReader(data))
	default:
		err = fmt.Errorf("the Content-Encoding %.40q is not supported", coding)
	}
	if err != nil {
		return nil, err
	}
	plain, err := io.ReadAll(io.LimitReader(reader, limit+1))
	if int64(len(plain)) > limit {
		err = errTooLarge
	}
	return plain, err
}
