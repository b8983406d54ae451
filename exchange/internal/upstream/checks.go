package upstream

import (
	"fmt"
	"net/url"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

// The values of Setup.Mode that the advice tells apart.
const (
	modeHeaders  = "headers"
	modePassword = "password"
	modeCode     = "authorization_code"
)

// Setup is what the advice must know of `forward`, with the defaults filled in.
type Setup struct {
	Mode      string
	HasSecret bool
	// The rest is of the JWTs.
	Issuer, Audience, ClientAudience, JWKSPath string
}

// clientCheck says what to check of the credential that was sent for the client.
func clientCheck(sent handoff.Outgoing, told handoff.Decision, setup Setup) string {
	client := phrase.Word(told.ClientID)
	_, password, hasBasic := sent.Request.BasicAuth()
	switch {
	case told.Credentials != nil:
		return lentSecretCheck(told.Credentials)
	case told.Client != nil && setup.Mode == modeHeaders:
		return fmt.Sprintf("that it takes X-Saml-Client-Id for the client %s%s, "+
			"or else give that `client` an `upstream_secret`", client, secretCheck(setup))
	case told.Client != nil:
		return fmt.Sprintf("that the client %s is registered for private_key_jwt with our keys at %s, and that it "+
			"expects the audience %q (`client_audience`) and the `algorithm` of the first key",
			client, setup.JWKSPath, setup.ClientAudience)
	case hasBasic && password != "", sent.Form.Has("client_secret"):
		return fmt.Sprintf("that the client %s is registered, with the secret that the caller sent, "+
			"and for that way of sending it", client)
	case sent.Form.Has("client_assertion"):
		return fmt.Sprintf("that the client %s is registered with the key of the caller's own JWT", client)
	case told.ClientID != "":
		return fmt.Sprintf("that the client %s is registered and needs no secret, since the caller sent none", client)
	case sent.Request.Header.Get("Authorization") != "":
		return "that it takes the caller's Authorization header, which names no client that we can read"
	}
	return "whether it wants a client, since the caller named none " +
		"(if so, have the caller send one, or set `upstream_client`)"
}

func lentSecretCheck(lent *handoff.Credentials) string {
	option := "its `upstream_secret`"
	if lent.StandIn {
		option = "`upstream_client`"
	}
	registered := fmt.Sprintf("that the client %s is registered with the secret of %s", phrase.Word(lent.ID), option)
	encodingMatters := url.QueryEscape(lent.ID+lent.Secret) != lent.ID+lent.Secret
	switch {
	case lent.Secret == "":
		return fmt.Sprintf("that the client %s is registered and needs no secret, since %s has none",
			phrase.Word(lent.ID), option)
	case lent.InForm:
		return registered + ", and may send it in the form (if not, write `basic` in place of `post`)"
	case encodingMatters && lent.Raw:
		return registered + ", and that it does not decode HTTP Basic " +
			"(if it does, write `basic` in place of `basic_raw`)"
	case encodingMatters:
		return registered + ", and that it decodes HTTP Basic (if not, write `basic_raw` after the secret)"
	}
	return registered + ", and may send it by HTTP Basic (if not, write `post` after the secret)"
}

// userCheck says what to check of the proof that was sent for the user.
func userCheck(told handoff.Decision, setup Setup) string {
	jwt := fmt.Sprintf("has our keys from %s, and expects the `issuer` %q and the `audience` %q",
		setup.JWKSPath, setup.Issuer, setup.Audience)
	switch {
	case told.Grant == nil:
		return "the caller's own parameters, which were passed on as they came"
	case setup.Mode == modeHeaders:
		return "that it knows the user in X-Saml-Subject" + secretCheck(setup)
	case setup.Mode == modePassword:
		return "that it knows the user, and takes our JWT for a password: that it " + jwt
	case setup.Mode == modeCode:
		return "that the code can be redeemed with our `redirect_uri`, at the node that the token request reaches"
	}
	return "that it knows the user, " + jwt
}

func secretCheck(setup Setup) string {
	if setup.HasSecret {
		return ", and expects our `secret` in X-Saml-Secret"
	}
	return ", and whether it expects X-Saml-Secret, which needs a `secret` in `forward`"
}

func grantTypeCheck(grantType string, told handoff.Decision, setup Setup) string {
	switch {
	case told.Grant == nil:
		return fmt.Sprintf("that it has the caller's grant type %.100q, which was passed on as it came", grantType)
	case setup.Mode == modeCode:
		return fmt.Sprintf("that it has the grant type %q, for this client too", grantType)
	}
	return fmt.Sprintf("that it has the grant type %.100q, which `forward %s` sends "+
		"(if not, choose the `forward` mode or `grant_type` that it supports)", grantType, setup.Mode)
}

// scopeCheck quotes the scope, since the issuer's rules and `add_scope` may have changed the caller's.
func scopeCheck(asked string) string {
	if asked == "" {
		return "whether it needs a scope, since the token request had none"
	}
	return fmt.Sprintf("that the client has each of the scopes %.200q there", asked)
}
