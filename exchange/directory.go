package exchange

import (
	"cmp"
	"fmt"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/directory"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// CanFederate reports whether a Federation can trust an entity ID. One with a
// "!" in it could spell another member's subjects.
func CanFederate(entityID string) bool { return directory.CanFederate(entityID) }

// newDirectory lists each signer of a configuration as a party.
func newDirectory(c Config) (*directory.Directory, error) {
	parties := directory.Config{Clients: map[string]directory.Client{}}
	for _, issuer := range c.Issuers {
		parties.Issuers = append(parties.Issuers, issuer.party(issuer.EntityID))
	}
	for _, federation := range c.Federations {
		parties.Federations = append(parties.Federations, federation.party())
	}
	for _, client := range c.Clients {
		parties.Clients[client.ID] = directory.Client{
			Secrets: client.Secrets, GrantTypes: client.GrantTypes, Disabled: client.Disabled,
		}
		if len(client.Keys) > 0 || len(client.Sources) > 0 {
			parties.SelfSigners = append(parties.SelfSigners, client.party())
		}
	}
	return directory.New(parties)
}

func (i *Issuer) party(name string) directory.Party {
	party := directory.Party{
		Name: name, Trust: i.Trust, AcceptReuse: i.AcceptReuse, Policy: i.Policy,
		Disabled: i.Disabled,
	}
	for _, source := range i.Sources {
		party.Sources = append(party.Sources, source)
	}
	return party
}

func (f *Federation) party() directory.Party {
	party := f.Member.party(f.Name)
	party.Unscoped = f.AcceptUnscoped
	if len(f.Only) > 0 {
		party.Only = map[string]bool{}
	}
	for _, id := range f.Only {
		party.Only[id] = true
	}
	return party
}

// party is the client as an issuer that may authenticate that client, and no more.
func (c *Client) party() directory.Party {
	self := Issuer{
		Trust:   validate.Issuer{Keys: c.Keys},
		Sources: c.Sources,
		Policy:  Policy{NoGrants: true, Clients: []string{c.ID}},
	}
	return self.party(c.ID)
}

func clientsByID(clients []*Client) (map[string]*Client, error) {
	byID := map[string]*Client{}
	for _, client := range clients {
		if byID[client.ID] != nil {
			return nil, fmt.Errorf("the client %q is given twice", client.ID)
		}
		byID[client.ID] = client
	}
	return byID, nil
}

// LargestSkew is the clock skew of the Validator, or of any issuer that has a larger
// one. The replay store remembers an assertion for that long after it expires.
func (c *Config) LargestSkew() time.Duration {
	largest := c.Validator.ClockSkew
	for _, issuer := range c.Issuers {
		largest = max(largest, *cmp.Or(issuer.Trust.ClockSkew, &largest))
	}
	for _, federation := range c.Federations {
		largest = max(largest, *cmp.Or(federation.Member.Trust.ClockSkew, &largest))
	}
	return largest
}
