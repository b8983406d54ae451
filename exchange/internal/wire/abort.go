package wire

import (
	"errors"
	"net/http"
)

// ErrBrokeOff means that the upstream broke off its response.
var ErrBrokeOff = errors.New("it broke off its response")

// Serve calls a handler. A proxy panics when the upstream breaks off, which
// becomes ErrBrokeOff here. Any other panic goes on.
func Serve(
	handler func(http.ResponseWriter, *http.Request) error, w http.ResponseWriter, r *http.Request,
) (err error) {
	defer func() {
		cause := recover()
		switch {
		case cause == nil:
		case cause != http.ErrAbortHandler: //nolint:errorlint // net/http compares it the same way.
			panic(cause)
		default:
			err = ErrBrokeOff
		}
	}()
	return handler(w, r)
}
