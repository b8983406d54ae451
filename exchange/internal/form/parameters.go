package form

import (
	"net/url"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
)

// Interpret finds the SAML assertions in a form.
func Interpret(form url.Values, rules Rules) (Request, *oauth.Refusal) {
	var request Request
	grantType := form.Get("grant_type")
	isDraft := oauth.IsDraftGrant(grantType)
	if grantType == oauth.SAMLGrant || isDraft {
		request.Grant = &Assertion{encoded: form.Get("assertion"), strict: rules.Strict, oddRequest: isDraft}
	}
	if rules.TokenExchange && isSAMLExchange(form) {
		request.TokenExchange = true
		request.Grant = &Assertion{encoded: form.Get("subject_token"), strict: rules.Strict}
	}
	if form.Get("client_assertion_type") == oauth.SAMLClient {
		request.ClientAssertion = &Assertion{encoded: form.Get("client_assertion"), strict: rules.Strict}
	}
	if refused := checkTypes(form, request, rules); refused != nil {
		return request, refused
	}
	if refused := checkParameters(form, request, rules); refused != nil {
		return request, refused
	}
	request.Form = form
	return request, nil
}

func isSAMLExchange(form url.Values) bool {
	return form.Get("grant_type") == oauth.TokenExchange && form.Get("subject_token_type") == oauth.SAMLTokenType
}

func folded(value string) string { return strings.ToLower(strings.TrimSpace(value)) }

// checkTypes refuses a request that a lax server would take for SAML where we do not.
func checkTypes(form url.Values, found Request, rules Rules) *oauth.Refusal {
	hasGrant := found.Grant != nil
	hasClient := found.ClientAssertion != nil
	grantType := folded(form.Get("grant_type"))
	nearExchange := !hasGrant && grantType == oauth.TokenExchange &&
		folded(form.Get("subject_token_type")) == oauth.SAMLTokenType
	nearGrant := !hasGrant && slices.Contains(samlTypes[:], grantType)
	nearClient := !hasClient && slices.Contains(samlTypes[:], folded(form.Get("client_assertion_type")))
	switch {
	case nearExchange && rules.TokenExchange:
		return badRequest("grant_type must be exactly %s, and subject_token_type exactly %s",
			oauth.TokenExchange, oauth.SAMLTokenType)
	case nearExchange && !hasClient: // Only a capture gets this far.
		return badRequest("this is a token exchange, which goes to the upstream unverified; " +
			"to verify it here, add `token_exchange`")
	case nearGrant, nearClient, !hasGrant && !hasClient:
		return badRequest("grant_type must be exactly %s, or client_assertion_type exactly %s",
			oauth.SAMLGrant, oauth.SAMLClient)
	}
	return nil
}

// checkParameters requires what the types call for, and what the endpoint takes.
func checkParameters(form url.Values, found Request, rules Rules) *oauth.Refusal {
	hasGrant := found.Grant != nil
	grantType := form.Get("grant_type")
	clientType := form.Get("client_assertion_type")
	switch {
	case oauth.IsDraftGrant(grantType) && rules.Strict:
		return oauth.UnsupportedGrantType.Refuse(oauth.DraftGrantType,
			"this grant type is from a draft; send %s", oauth.SAMLGrant)
	case hasGrant && rules.ClientOnly:
		return oauth.InvalidRequest.Refuse(oauth.WrongEndpoint, "a SAML grant must be sent to the token endpoint")
	case grantType == "" && !rules.ClientOnly:
		return Missing("grant_type")
	case hasGrant && !found.TokenExchange && !form.Has("assertion"):
		return Missing("assertion")
	case clientType != "" && !form.Has("client_assertion"):
		return Missing("client_assertion")
	case clientType == "" && form.Has("client_assertion"):
		return Missing("client_assertion_type")
	case found.TokenExchange:
		return checkExchange(form)
	}
	return nil
}

// checkExchange refuses what RFC 8693 offers beyond a grant, since the upstream
// will see only a grant and would ignore it.
func checkExchange(form url.Values) *oauth.Refusal {
	requested := form.Get("requested_token_type")
	switch {
	case !form.Has("subject_token"):
		return Missing("subject_token")
	case form.Has("actor_token") || form.Has("actor_token_type"):
		return oauth.InvalidRequest.Refuse(oauth.UnsupportedExchange,
			"an actor_token is not supported beside a SAML subject_token")
	case requested != "" && requested != oauth.AccessTokenType:
		return oauth.InvalidRequest.Refuse(oauth.UnsupportedExchange,
			"requested_token_type must be %s, or be left out", oauth.AccessTokenType)
	}
	return nil
}

// Missing refuses a request that lacks a parameter.
func Missing(name string) *oauth.Refusal {
	return oauth.InvalidRequest.Refuse(oauth.MissingParameter, "the parameter %s is missing", name)
}

func badRequest(format string, args ...any) *oauth.Refusal {
	return oauth.InvalidRequest.Refuse(oauth.BadRequest, format, args...)
}
