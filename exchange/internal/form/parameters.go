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
	if grantType := form.Get("grant_type"); grantType == oauth.SAMLGrant || slices.Contains(draftGrants[:], grantType) {
		request.Grant = &Assertion{encoded: form.Get("assertion"), strict: rules.Strict, oddRequest: grantType != oauth.SAMLGrant}
	}
	if request.TokenExchange = rules.TokenExchange && isSAMLExchange(form); request.TokenExchange {
		request.Grant = &Assertion{encoded: form.Get("subject_token"), strict: rules.Strict}
	}
	if form.Get("client_assertion_type") == oauth.SAMLClient {
		request.ClientAssertion = &Assertion{encoded: form.Get("client_assertion"), strict: rules.Strict}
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

func checkParameters(form url.Values, found Request, rules Rules) *oauth.Refusal {
	hasGrant, hasClient := found.Grant != nil, found.ClientAssertion != nil
	grantType, clientType := form.Get("grant_type"), form.Get("client_assertion_type")
	misspelt := func(value string) bool { return slices.Contains(samlTypes[:], folded(value)) }
	nearExchange := !hasGrant && folded(grantType) == oauth.TokenExchange && folded(form.Get("subject_token_type")) == oauth.SAMLTokenType
	switch {
	case nearExchange && rules.TokenExchange:
		return oauth.InvalidRequest.Refuse(oauth.BadRequest, "grant_type must be exactly %s, and subject_token_type exactly %s", oauth.TokenExchange, oauth.SAMLTokenType)
	case nearExchange && !hasClient: // only a capture gets this far
		return oauth.InvalidRequest.Refuse(oauth.BadRequest, "this is a token exchange, which goes to the upstream unverified; to verify it here, add `token_exchange`")
	case !hasGrant && misspelt(grantType), !hasClient && misspelt(clientType), !hasGrant && !hasClient:
		return oauth.InvalidRequest.Refuse(oauth.BadRequest, "grant_type must be exactly %s, or client_assertion_type exactly %s", oauth.SAMLGrant, oauth.SAMLClient)
	case slices.Contains(draftGrants[:], grantType) && rules.Strict:
		return oauth.UnsupportedGrantType.Refuse(oauth.DraftGrantType, "this grant type is from a draft; send %s", oauth.SAMLGrant)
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
	switch requested := form.Get("requested_token_type"); {
	case !form.Has("subject_token"):
		return Missing("subject_token")
	case form.Has("actor_token") || form.Has("actor_token_type"):
		return oauth.InvalidRequest.Refuse(oauth.UnsupportedExchange, "an actor_token is not supported beside a SAML subject_token")
	case requested != "" && requested != oauth.AccessTokenType:
		return oauth.InvalidRequest.Refuse(oauth.UnsupportedExchange, "requested_token_type must be %s, or be left out", oauth.AccessTokenType)
	}
	return nil
}

// Missing refuses a request that lacks a parameter.
func Missing(name string) *oauth.Refusal {
	return oauth.InvalidRequest.Refuse(oauth.MissingParameter, "the parameter %s is missing", name)
}
