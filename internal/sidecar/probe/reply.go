package probe

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"syscall"
)

// reply is a response, or else an error.
type reply struct {
	status int
	header http.Header
	body   []byte
	err    error
}

// field returns a member of a body in JSON or in a form, or "".
func (r reply) field(name string) string {
	var fields map[string]any
	if json.Unmarshal(r.body, &fields) != nil {
		form, _ := url.ParseQuery(string(r.body))
		return form.Get(name)
	}
	if fields[name] == nil || fields[name] == false {
		return ""
	}
	return fmt.Sprint(fields[name])
}

func (r reply) hasToken() bool { return r.field("access_token") != "" }

// errorID is that of Caddy's audit line, beside an error of Caddy or of the upstream.
func (r reply) errorID() string { return r.header.Get("X-Saml-Error-Id") }

// isCaddys reports whether Caddy has made the error, and not passed it on.
func (r reply) isCaddys() bool { return r.errorID() != "" && r.field("error_id") == r.errorID() }

// mayHideToken reports whether the upstream may have issued a token that did not get here.
func (r reply) mayHideToken() bool {
	return r.isCaddys() && r.status == http.StatusBadGateway || errors.Is(r.err, context.DeadlineExceeded)
}

// isTrouble reports whether the request was not judged at all.
func (r reply) isTrouble() bool {
	return r.err != nil || r.status >= http.StatusInternalServerError ||
		r.status == http.StatusRequestTimeout || r.status == http.StatusTooManyRequests
}

func (r reply) isNoEndpoint() bool {
	return r.status == http.StatusNotFound || r.status == http.StatusMethodNotAllowed
}

// isClosed reports whether nothing listens at the address.
func (r reply) isClosed() bool {
	const onWindows = syscall.Errno(10061)
	return errors.Is(r.err, syscall.ECONNREFUSED) || errors.Is(r.err, onWindows)
}

// code is the error, if it is one of RFC 6749. Any other text could be a secret that the server quotes.
func (r reply) code() string {
	switch code := r.field("error"); code {
	case "invalid_request", "invalid_client", "invalid_grant", "invalid_scope", "unauthorized_client",
		"unsupported_grant_type", "access_denied", "server_error", "temporarily_unavailable":
		return code
	}
	return ""
}

// String has nothing that the server chose freely.
func (r reply) String() string {
	if r.err != nil {
		cause, _, _ := strings.Cut(r.err.Error(), `"`) // An error of parsing quotes the answer.
		return "no answer: " + strings.TrimRight(cause, ": ")
	}
	if r.code() == "" {
		return fmt.Sprint("status ", r.status)
	}
	return fmt.Sprint(r.status, " ", r.code())
}

// writeTo gives the reply to a rehearsal, as its upstream would.
func (r reply) writeTo(w http.ResponseWriter) error {
	if r.err != nil {
		return r.err
	}
	maps.Copy(w.Header(), r.header)
	w.WriteHeader(r.status)
	_, err := w.Write(r.body)
	return err
}
