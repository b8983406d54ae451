package oauth

import (
	"fmt"

	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Code is an error code of RFC 6749 §5.2.
type Code string

// The codes that a refusal can have.
const (
	InvalidRequest       Code = "invalid_request"
	InvalidClient        Code = "invalid_client"
	InvalidGrant         Code = "invalid_grant"
	InvalidScope         Code = "invalid_scope"
	UnauthorizedClient   Code = "unauthorized_client"
	UnsupportedGrantType Code = "unsupported_grant_type"
	Unavailable          Code = "temporarily_unavailable"
	ServerError          Code = "server_error"
)

// Refusal is why a request gets no token, with the code that its sender gets.
type Refusal struct {
	validate.Refusal
	Code Code
}

// Refuse makes a refusal that tells the sender all there is to tell.
func (code Code) Refuse(reason validate.Reason, format string, args ...any) *Refusal {
	text := fmt.Sprintf(format, args...)
	return &Refusal{validate.Refusal{Reason: reason, Message: text, Detail: text}, code}
}

// Because gives the operator more than the sender is told.
func (r *Refusal) Because(format string, args ...any) *Refusal {
	r.Detail = fmt.Sprintf(format, args...)
	return r
}

// Busy refuses a request for which there was no room in time.
func Busy() *Refusal {
	return Unavailable.Refuse(Overloaded, "the server is busy; try again")
}
