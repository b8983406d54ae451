package oauth

import "github.com/caddysamlbearer/caddy-saml-bearer/validate"

// The reasons that an exchange adds to those of validate. docs/reasons.md has
// the cause and the fix of each.
const (
	PlainHTTP           validate.Reason = "plain_http"
	BodyTooLarge        validate.Reason = "body_too_large"
	BadRequest          validate.Reason = "bad_request"
	MissingParameter    validate.Reason = "missing_parameter"
	RepeatedParameter   validate.Reason = "repeated_parameter"
	LookalikeParameter  validate.Reason = "lookalike_parameter"
	ParameterInQuery    validate.Reason = "parameter_in_query"
	WrongEndpoint       validate.Reason = "wrong_endpoint"
	WrongHost           validate.Reason = "wrong_host"
	DraftGrantType      validate.Reason = "draft_grant_type"
	UnsupportedExchange validate.Reason = "unsupported_exchange"
	BadBase64           validate.Reason = "bad_base64"
	TwoCredentials      validate.Reason = "two_client_credentials" //nolint:gosec // A name, not a credential.
	ClientIDMismatch    validate.Reason = "client_id_mismatch"
	ClientNotAllowed    validate.Reason = "client_not_allowed"
	GrantTypeNotAllowed validate.Reason = "grant_type_not_allowed"
	GrantsNotAllowed    validate.Reason = "grants_not_allowed"
	SubjectNotAllowed   validate.Reason = "subject_not_allowed"
	WrongPresenter      validate.Reason = "wrong_presenter"
	AttributeRequired   validate.Reason = "attribute_required"
	WrongAuthnContext   validate.Reason = "wrong_authn_context"
	ScopeNotGranted     validate.Reason = "scope_not_granted"
	NoClient            validate.Reason = "no_client"
	NoRedirectURI       validate.Reason = "no_redirect_uri"
	Replayed            validate.Reason = "replayed"
	ReplayUnavailable   validate.Reason = "replay_unavailable"
	Overloaded          validate.Reason = "overloaded"
	HandOffFailed       validate.Reason = "hand_off_failed"
	LoginRefused        validate.Reason = "login_refused"
	LoginFailed         validate.Reason = "login_failed"
	UpstreamFailed      validate.Reason = "upstream_failed"
	HeadersTooLarge     validate.Reason = "headers_too_large"
	TokenUnreadable     validate.Reason = "token_unreadable"
	TokenScope          validate.Reason = "token_scope"
	TokenLifetime       validate.Reason = "token_lifetime"
)
