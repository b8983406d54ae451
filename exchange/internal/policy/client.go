package policy

import (
	"cmp"
	"slices"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

// Client is the sender of a request.
type Client struct {
	oauth.NamedClient
	// Proof is the assertion that authenticated it. Without one, the client is
	// only named, and the upstream judges its credentials.
	Proof *Claims
}

func (c Client) Verified() bool { return c.Proof != nil }

// presenter is the client's ID, or "" if the upstream might take it for another.
func (c Client) presenter() string {
	if c.Uncertain {
		return ""
	}
	return c.ID
}

// AuthenticateClient judges a client assertion by RFC 7521 §4.2 and RFC 7522 §3,
// rule 3B. Beside a refusal, it returns named as it was.
func AuthenticateClient(named Client, proof *Claims) (Client, *oauth.Refusal) {
	id, policy := proof.Subject, proof.Policy
	switch {
	case id == "" || !slices.Contains(policy.Clients, id) && (!policy.SelfIssued || id != proof.Issuer):
		return named, oauth.InvalidClient.Refuse(oauth.ClientNotAllowed, "the subject of the assertion is not a client that its issuer may authenticate").
			Because("the Subject must be a client ID that this issuer may authenticate, which are %s; if it is a client, add it to `clients`", phrase.List(policy.Clients))
	case !proof.PresentableBy(id):
		return named, oauth.InvalidClient.Refuse(oauth.WrongPresenter, "the client assertion names another presenter")
	}
	return named.verifiedAs(id, proof)
}

// verifiedAs returns the client that proof authenticates, if the request names
// no other and has no second credential.
func (c Client) verifiedAs(id string, proof *Claims) (Client, *oauth.Refusal) {
	if c.HasCredentials {
		return c, oauth.InvalidClient.Refuse(oauth.TwoCredentials, "the assertion authenticates the client, so the request must have no other client credential")
	}
	// ID is the parameter, or else what a client assertion has proved.
	if c.ID != "" && c.ID != id {
		return c, oauth.InvalidClient.Refuse(oauth.ClientIDMismatch, "client_id is not the client that the assertion authenticates").
			Because("the request names the client %.80q, but the assertion authenticates %.80q", c.ID, id)
	}
	c.ID, c.Proof = id, cmp.Or(c.Proof, proof)
	return c, nil
}
