package policy

import (
	"slices"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

// Client is the sender of a request.
type Client struct {
	oauth.NamedClient
	// Proof is the assertion that authenticated the client, or nil.
	Proof *Accepted
	// KnowsSecret is whether it has sent a secret of its `client` block.
	KnowsSecret bool
}

// Verified reports whether we have authenticated the client. If not, the client is
// only named, and the upstream judges its credentials.
func (c Client) Verified() bool { return c.Proof != nil || c.KnowsSecret }

// presenter is the client's ID, or "" if the upstream might take it for another client.
func (c Client) presenter() string {
	if c.Uncertain {
		return ""
	}
	return c.ID
}

// AuthenticateClient judges a client assertion by RFC 7521 §4.2 and RFC 7522 §3,
// rule 3B. Beside a refusal, it returns named as it was.
func AuthenticateClient(named Client, proof *Accepted) (Client, *oauth.Refusal) {
	if refused := checkClientAssertion(proof.Claims()); refused != nil {
		return named, refused
	}
	return named.provedToBe(proof.Claims().Subject, proof)
}

// PreviewClient is AuthenticateClient for an assertion that has been refused
// already, for Explain. The client gets its ID, but is not verified.
func PreviewClient(named Client, claims *Claims) (Client, *oauth.Refusal) {
	if refused := checkClientAssertion(claims); refused != nil {
		return named, refused
	}
	return named.provedToBe(claims.Subject, nil)
}

func checkClientAssertion(claims *Claims) *oauth.Refusal {
	if !mayAuthenticate(claims.Policy, claims.Issuer, claims.Subject) {
		const message = "the subject of the assertion is not a client that its issuer may authenticate"
		return oauth.InvalidClient.Refuse(oauth.ClientNotAllowed, message).
			Because("the Subject must be a client ID that this issuer may authenticate, which are %s; "+
				"if it is a client, add it to `clients`", phrase.List(claims.Policy.Clients))
	}
	if !claims.PresentableBy(claims.Subject) {
		return oauth.InvalidClient.Refuse(oauth.WrongPresenter, "the client assertion names another presenter")
	}
	return nil
}

// mayAuthenticate reports whether an issuer may vouch for a client.
func mayAuthenticate(policy *Policy, issuer, clientID string) bool {
	if clientID == "" {
		return false
	}
	if policy.SelfIssued && clientID == issuer {
		return true
	}
	return slices.Contains(policy.Clients, clientID)
}

// provedToBe returns the client that proof authenticates, unless the request names
// another client or has a second credential. proof is nil in a preview.
func (c Client) provedToBe(id string, proof *Accepted) (Client, *oauth.Refusal) {
	if c.HasCredentials {
		return c, oauth.InvalidClient.Refuse(oauth.TwoCredentials,
			"the assertion authenticates the client, so the request must have no other client credential")
	}
	// c.ID is the client_id parameter, or else what a client assertion has proved.
	if c.ID != "" && c.ID != id {
		const message = "client_id is not the client that the assertion authenticates"
		return c, oauth.InvalidClient.Refuse(oauth.ClientIDMismatch, message).
			Because("the request names the client %.80q, but the assertion authenticates %.80q", c.ID, id)
	}
	c.ID = id
	if c.Proof == nil {
		c.Proof = proof
	}
	return c, nil
}

// checkEnabled refuses a disabled client, whoever vouches for it, and also if it is only named.
func checkEnabled(clientID string, parties Parties) []Check {
	if !parties.IsDisabled(clientID) {
		return nil
	}
	refused := oauth.InvalidClient.Refuse(oauth.Disabled, "this client may not send assertions").
		Because("the client %s is `disabled`", phrase.Word(clientID))
	return []Check{{Rule: RuleDisabled, Refusal: refused}}
}

// requireProof keeps a client that has a `secret` from being only named. It returns
// no check where there is nothing to object to.
func requireProof(sender Client, parties Parties) []Check {
	if sender.Verified() || !parties.HasSecret(sender.ID) {
		return nil
	}
	refused := oauth.InvalidClient.Refuse(oauth.NoClientSecret, "the client must authenticate with its secret").
		Because("the client %s has a `secret`, but the request has none; "+
			"have the client send it by HTTP Basic or as client_secret", phrase.Word(sender.ID))
	return []Check{{Rule: RuleClientSecret, Refusal: refused}}
}

// checkGrantType applies `grant_types`, and returns no check where that has no say.
// We lend a verified client its credential at the upstream. Without this rule, the
// client could spend that credential on any grant, such as another user's password grant.
func checkGrantType(sender Client, grantType string, parties Parties) []Check {
	allowed := parties.GrantTypes(sender.ID)
	if !sender.Verified() || len(allowed) == 0 || grantType == "" {
		return nil
	}
	for _, listed := range allowed {
		if currentName(listed) == currentName(grantType) {
			return []Check{{Rule: RuleGrantTypes}}
		}
	}
	refused := oauth.UnauthorizedClient.Refuse(oauth.GrantTypeNotAllowed, "this client may not use this grant type").
		Because("the client %s asked for the grant type %.100q, but its `grant_types` are %s",
			phrase.Word(sender.ID), grantType, phrase.List(allowed))
	return []Check{{Rule: RuleGrantTypes, Refusal: refused}}
}

func currentName(grantType string) string {
	if oauth.IsDraftGrant(grantType) {
		return oauth.SAMLGrant
	}
	return grantType
}
