package exchange

import (
	"slices"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

// authorize verifies the assertions and applies the policy, the client's first.
// It leaves its verdict in a.refused.
func (a *attempt) authorize(q *request) {
	a.record.Scope = q.form.Get("scope")
	if q.client != nil {
		a.authenticateClient(q)
	}
	if q.grant == nil || !a.goOn() {
		return
	}
	certain := true
	if q.client == nil {
		var refused *refusal
		if a.record.ClientID, certain, refused = q.namedClient(); refused != nil {
			a.rule("client_id", "", refused)
			return
		}
	}
	if a.grant = a.verify(q.grant, invalidGrant); a.grant == nil || a.grant.party == nil {
		return
	}
	if a.grant.party.Policy.SelfIssued {
		a.rule("self_issued", "the grant authenticates its issuer as the client", a.becomeClient(q, a.grant.Issuer))
	}
	presenter := a.record.ClientID
	if !certain {
		presenter = ""
	}
	a.applyPolicy(presenter, q.form.Get("scope"))
}

// authenticateClient applies RFC 7521 §4.2 and RFC 7522 §3, rule 3B.
func (a *attempt) authenticateClient(q *request) {
	a.record.ClientID = q.form.Get("client_id")
	if a.client = a.verify(q.client, invalidClient); a.client == nil || a.client.party == nil {
		return
	}
	id, policy := a.client.Subject, &a.client.party.Policy
	var refused *refusal
	switch {
	case id == "" || !slices.Contains(policy.Clients, id) && (!policy.SelfIssued || id != a.client.Issuer):
		refused = invalidClient.refuse(clientNotAllowed, "the subject of the assertion is not a client that its issuer may authenticate").
			because("the Subject must be a client ID that this issuer may authenticate, which are %s; if it is a client, add it to `clients`", phrase.List(policy.Clients))
	case !a.client.PresentableBy(id):
		refused = invalidClient.refuse(wrongPresenter, "the client assertion names another presenter")
	default:
		refused = a.becomeClient(q, id)
	}
	a.rule("client", "its issuer may authenticate this client", refused)
}

// becomeClient makes id the verified client, if the request names no other and
// has no second credential.
func (a *attempt) becomeClient(q *request, id string) *refusal {
	if q.hasOwnCredentials() {
		return invalidClient.refuse(twoCredentials, "the assertion authenticates the client, so the request must have no other client credential")
	}
	// ClientID is the parameter, or else what a client assertion has proved.
	if named := a.record.ClientID; named != "" && named != id {
		return invalidClient.refuse(clientIDMismatch, "client_id is not the client that the assertion authenticates").
			because("the request names the client %.80q, but the assertion authenticates %.80q", named, id)
	}
	a.record.ClientID, a.record.ClientVerified = id, true
	return nil
}
