package policy

import (
	"slices"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// checkPresenter holds the client to the issuer's `presenters`, and to those that
// the assertion itself names. presenter is empty if the client is not known.
func checkPresenter(grant *Claims, presenter string) *oauth.Refusal {
	listed := grant.Policy.Presenters
	isListed := presenter != "" && slices.Contains(listed, presenter)
	if len(listed) > 0 && !isListed {
		return wrongPresenter("`presenters`", listed, presenter)
	}
	if !grant.PresentableBy(presenter) {
		lastDelegate := grant.Delegates[max(len(grant.Delegates)-1, 0):]
		return wrongPresenter("the assertion", slices.Concat(grant.Presenters, lastDelegate), presenter)
	}
	return nil
}

func wrongPresenter(source string, allowed []string, presenter string) *oauth.Refusal {
	got := "the request names no client that can be read"
	if presenter != "" {
		got = "the client is " + phrase.Word(presenter)
	}
	return oauth.InvalidGrant.Refuse(oauth.WrongPresenter, "this client may not present the assertion").
		Because("%s allows only %s to present it, but %s", source, phrase.List(allowed), got)
}

func checkRequirement(r Requirement, attributes map[string][]string) *oauth.Refusal {
	values := attributes[r.Attribute]
	if Meets(values, r) {
		return nil
	}
	refused := oauth.InvalidGrant.Refuse(oauth.AttributeRequired, "the assertion lacks a required attribute or value")
	if len(values) > 0 && len(r.Values) > 0 {
		return refused.Because("`require`: none of the %d values of %q is one of %s",
			len(values), r.Attribute, phrase.List(r.Values))
	}
	return refused.Because("`require`: the attribute %q is absent or empty; have the IdP release it", r.Attribute)
}

// Meets reports whether the values of an attribute meet a requirement on it.
func Meets(values []string, r Requirement) bool {
	if len(r.Values) == 0 {
		return slices.ContainsFunc(values, func(value string) bool { return value != "" })
	}
	return slices.ContainsFunc(values, func(value string) bool { return slices.Contains(r.Values, value) })
}

// AcceptedAuthentication returns the first AuthnStatement that the policy accepts.
func AcceptedAuthentication(grant *Claims) (validate.Authentication, bool) {
	accepted := grant.Policy.AuthnContexts
	for _, statement := range grant.Authentications {
		if len(accepted) == 0 || slices.Contains(accepted, statement.Context) {
			return statement, true
		}
	}
	return validate.Authentication{}, false
}

func checkAuthnContext(grant *Claims) *oauth.Refusal {
	if _, ok := AcceptedAuthentication(grant); ok {
		return nil
	}
	var stated []string
	for _, statement := range grant.Authentications {
		stated = append(stated, statement.Context)
	}
	expected := phrase.List(grant.Policy.AuthnContexts)
	const message = "the subject was not authenticated in a way that is accepted"
	return oauth.InvalidGrant.Refuse(oauth.WrongAuthnContext, message).
		Because("`authn_context` expects one of %s, got %s", expected, phrase.List(stated))
}
