package exchange

import (
	"slices"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/answer"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/scope"
)

// handOffOf returns what the upstream is told of a request.
func (x *Exchange) handOffOf(terms policy.Decision) handoff.Decision {
	sender := terms.Client
	told := handoff.Decision{ClientID: sender.ID}
	if terms.Grant != nil {
		told.Grant = grantOf(terms, x.askedScope(terms))
	}
	if x.config.HideSubject {
		told.Private = []string{terms.Subject.Full, terms.Subject.Name, handoff.Escape(terms.Subject.Full)}
	}

	// A secret of the upstream's is added only for a client that we have verified, or
	// for a grant that names no client at all.
	configured := x.clients[sender.ID]
	hasUpstreamSecret := configured != nil && configured.UpstreamSecret != ""
	namesNoClient := sender.ID == "" && !sender.HasCredentials
	switch {
	case sender.Verified() && hasUpstreamSecret:
		told.Credentials = credentialsOf(configured)
	case sender.Proof != nil: // One that has sent its secret keeps that, and needs no word of ours.
		proof := sender.Proof.Claims()
		told.Client = &handoff.Client{ID: sender.ID, Issuer: proof.Issuer, Expires: proof.Expires}
	case namesNoClient && x.config.UpstreamClient != nil:
		told.ClientID = x.config.UpstreamClient.ID
		told.Credentials = credentialsOf(x.config.UpstreamClient)
		told.Credentials.StandIn = true
	}
	return told
}

func credentialsOf(c *Client) *handoff.Credentials {
	return &handoff.Credentials{ID: c.ID, Secret: c.UpstreamSecret, InForm: c.SecretInForm, Raw: c.RawBasic}
}

// askedScope is what the upstream is asked for with a grant.
func (x *Exchange) askedScope(terms policy.Decision) string {
	if len(x.config.Forward.AddScopes) == 0 {
		return terms.Scope
	}
	return scope.With(terms.Scope, x.config.Forward.AddScopes)
}

func grantOf(terms policy.Decision, asked string) *handoff.Grant {
	authentication, _ := policy.AcceptedAuthentication(terms.Grant)
	return &handoff.Grant{
		Subject:          terms.Subject.Full,
		SubjectFormat:    terms.Subject.Format,
		SubjectQualifier: terms.Subject.Qualifier,
		Issuer:           terms.Grant.Issuer,
		AssertionID:      terms.Grant.ID,
		Expires:          terms.Grant.Expires,
		Authentication:   authentication,
		Attributes:       policy.PassedAttributes(terms.Grant.Policy, terms.Attributes),
		Scope:            asked,
	}
}

// limitsOf returns what the token for an accepted grant is held to.
func (x *Exchange) limitsOf(terms policy.Decision, request form.Request) answer.Limits {
	limits := answer.Limits{
		AssertionLeft:    terms.Grant.Expires.Sub(terms.Grant.JudgedAt),
		MaxLifetime:      x.config.MaxTokenLifetime,
		KeepRefreshToken: x.config.KeepRefreshToken,
		StateTokenType:   request.TokenExchange,
	}
	added := x.config.Forward.AddScopes
	if terms.Granted != nil {
		limits.Scopes = slices.Concat(terms.Granted, added)
	}
	// A login or `add_scope` may bring in openid, but that must not get the caller an ID token.
	if x.config.Forward.Mode == AuthorizationCode || slices.Contains(added, "openid") {
		limits.DropIDToken = !slices.Contains(slices.Collect(scope.Split(terms.Scope)), "openid")
	}
	asked := x.askedScope(terms)
	if !scope.Same(asked, request.Scope()) {
		limits.ChosenScope = asked
	}
	return limits
}
