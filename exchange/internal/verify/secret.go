package verify

import (
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

// checkSecret judges the credentials of a client that has a `secret`. It returns no
// check for another client's, which are the upstream's to judge. A client that sends
// none is left to the policy, since its grant may yet authenticate it.
func (v Verifier) checkSecret(client policy.Client, request form.Request) (policy.Client, *policy.Check) {
	check := &policy.Check{Rule: policy.RuleClientSecret}
	if v.Directory.AnyGuarded && request.HasMalformedCredential() {
		check.Refusal = oauth.InvalidClient.Refuse(oauth.NoClientSecret, "the client's credentials cannot be read").
			Because("HTTP Basic must be the padded base64 of ID:secret, and a JWT must have one sub; " +
				"the upstream might read this as a client that has a `secret` or is `disabled`")
		return client, check
	}
	if !client.HasCredentials || !v.Directory.HasSecret(client.ID) {
		return client, nil
	}

	readings, refused := request.ClientSecret()
	if refused == nil && !v.Directory.IsSecretOf(client.ID, readings) {
		refused = oauth.InvalidClient.Refuse(oauth.WrongClientSecret, "the client's secret is wrong").
			Because("the secret is none of those in the `secret` of the client %s", phrase.Word(client.ID))
	}
	client.KnowsSecret = refused == nil
	check.Refusal = refused
	return client, check
}
