package exchange

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// The reasons that this package adds to those of validate. docs/reasons.md has
// the cause and the mend of each.
const (
	plainHTTP          validate.Reason = "plain_http"
	bodyTooLarge       validate.Reason = "body_too_large"
	badRequest         validate.Reason = "bad_request"
	missingParameter   validate.Reason = "missing_parameter"
	repeatedParameter  validate.Reason = "repeated_parameter"
	lookalikeParameter validate.Reason = "lookalike_parameter"
	parameterInQuery   validate.Reason = "parameter_in_query"
	wrongEndpoint      validate.Reason = "wrong_endpoint"
	draftGrantType     validate.Reason = "draft_grant_type"
	badBase64          validate.Reason = "bad_base64"
	twoCredentials     validate.Reason = "two_client_credentials" //nolint:gosec // A name, not a credential.
	clientIDMismatch   validate.Reason = "client_id_mismatch"
	clientNotAllowed   validate.Reason = "client_not_allowed"
	grantsNotAllowed   validate.Reason = "grants_not_allowed"
	subjectNotAllowed  validate.Reason = "subject_not_allowed"
	wrongPresenter     validate.Reason = "wrong_presenter"
	attributeRequired  validate.Reason = "attribute_required"
	wrongAuthnContext  validate.Reason = "wrong_authn_context"
	scopeNotGranted    validate.Reason = "scope_not_granted"
	replayed           validate.Reason = "replayed"
	replayUnavailable  validate.Reason = "replay_unavailable"
	overloaded         validate.Reason = "overloaded"
	handOffFailed      validate.Reason = "hand_off_failed"
	upstreamFailed     validate.Reason = "upstream_failed"
	tokenUnreadable    validate.Reason = "token_unreadable"
	tokenScope         validate.Reason = "token_scope"
	tokenLifetime      validate.Reason = "token_lifetime"
)

// oauthError is an error code of RFC 6749 §5.2.
type oauthError string

const (
	invalidRequest       oauthError = "invalid_request"
	invalidClient        oauthError = "invalid_client"
	invalidGrant         oauthError = "invalid_grant"
	invalidScope         oauthError = "invalid_scope"
	unsupportedGrantType oauthError = "unsupported_grant_type"
	unavailable          oauthError = "temporarily_unavailable"
	serverError          oauthError = "server_error"
)

type refusal struct {
	validate.Refusal
	code oauthError
}

// refuse makes a refusal that tells the sender all there is to tell.
func (code oauthError) refuse(reason validate.Reason, format string, args ...any) *refusal {
	text := fmt.Sprintf(format, args...)
	return &refusal{validate.Refusal{Reason: reason, Message: text, Detail: text}, code}
}

// because gives the operator more than the sender is told.
func (f *refusal) because(format string, args ...any) *refusal {
	f.Detail = fmt.Sprintf(format, args...)
	return f
}

func (f *refusal) status() int {
	switch {
	case f.code == unavailable:
		return http.StatusServiceUnavailable
	case f.code == serverError:
		return http.StatusBadGateway
	case f.Reason == bodyTooLarge:
		return http.StatusRequestEntityTooLarge
	}
	return http.StatusBadRequest
}

// answer writes the OAuth error for f, and records it.
func (x *Exchange) answer(w http.ResponseWriter, r *http.Request, record *Record, f *refusal) {
	status, header := f.status(), w.Header()
	record.Outcome, record.Reason, record.Detail = outcomeRefused, f.Reason, f.Detail
	if status >= http.StatusInternalServerError {
		record.Outcome = outcomeFailed
	}
	if f.code == unavailable {
		header.Set("Retry-After", "2")
	}
	if credentials := r.Header.Get("Authorization"); f.code == invalidClient && credentials != "" {
		status = http.StatusUnauthorized
		header.Set("WWW-Authenticate", challenge(credentials))
	}
	description := f.Message
	if x.config.VerboseErrors && !f.Secret {
		description = f.Detail
	}
	header.Set("Content-Type", "application/json")
	header.Set("Cache-Control", "no-store")
	header.Set("Pragma", "no-cache")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(struct {
		Error       oauthError `json:"error"`
		Description string     `json:"error_description"`
		URI         string     `json:"error_uri,omitempty"`
		ID          string     `json:"error_id"`
	}{f.code, strings.Map(descriptionRune, description), x.config.ErrorURI, record.ID})
}

// challenge names the scheme that the client used (RFC 6749 §5.2).
func challenge(credentials string) string {
	scheme, _, _ := strings.Cut(strings.ToLower(credentials), " ")
	known := map[string]string{"bearer": "Bearer", "dpop": "DPoP"}
	return cmp.Or(known[scheme], "Basic") + ` realm="oauth"`
}

// descriptionRune keeps to the alphabet of RFC 6749 §5.2.
func descriptionRune(r rune) rune {
	switch {
	case r == '"':
		return '\''
	case r < ' ' || r > '~' || r == '\\':
		return '?'
	}
	return r
}
