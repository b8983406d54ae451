package answer

import (
	"net/http"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
)

// Status is the HTTP status of the refusal, unless it challenges the client.
func Status(r *oauth.Refusal) int {
	switch {
	case r.Code == oauth.Unavailable:
		return http.StatusServiceUnavailable
	case r.Code == oauth.ServerError:
		return http.StatusBadGateway
	case r.Reason == oauth.BodyTooLarge:
		return http.StatusRequestEntityTooLarge
	}
	return http.StatusBadRequest
}
