// Package directory knows who is trusted, with which keys at the moment, and in
// whose namespace a subject lies.
package directory

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/hint"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Directory finds the party behind an entity ID.
type Directory struct {
	issuers     map[string]*Party
	selfSigners map[string]*Party // clients with keys of their own
	federations []*Party
	names       []string // of the issuers, for hints
	namespaces  namespaces
	clients     map[string]Client

	// Grants is whether some party may issue grants. Each of the others is whether
	// some party has the leniency of that name.
	Grants, AnyCBC, AnyResponse, AnySignedResponse bool
	// AnyGuarded is whether IsGuarded holds for some client.
	AnyGuarded bool
}

// Config lists the parties.
type Config struct {
	// The Name of each of Issuers and SelfSigners is its entity ID.
	Issuers, SelfSigners, Federations []Party
	// Clients are by ID.
	Clients map[string]Client
}

// New returns the directory of the parties.
func New(c Config) (*Directory, error) {
	d := &Directory{
		issuers:     map[string]*Party{},
		selfSigners: map[string]*Party{},
		namespaces:  namespaces{owners: map[string]*Party{}},
		clients:     c.Clients,
	}
	for id, client := range c.Clients {
		if len(client.Secrets) > 0 && (id == "" || slices.Contains(client.Secrets, "")) {
			return nil, fmt.Errorf("the client %q has an empty secret, or a secret and no ID", id)
		}
		d.AnyGuarded = d.AnyGuarded || d.IsGuarded(id)
	}
	for _, issuer := range c.Issuers {
		if d.issuers[issuer.Name] != nil {
			return nil, fmt.Errorf("the issuer %q is given twice", issuer.Name)
		}
		d.issuers[issuer.Name] = d.enter(issuer)
		d.names = append(d.names, issuer.Name)
	}
	for _, federation := range c.Federations {
		federation.Federated = true
		d.federations = append(d.federations, d.enter(federation))
	}
	for _, client := range c.SelfSigners {
		client.SelfSigner = true
		d.selfSigners[client.Name] = d.enter(client)
	}
	return d, nil
}

// enter notes what the directory as a whole must know of a party.
func (d *Directory) enter(p Party) *Party {
	p.Trust.SubjectAttribute = p.Policy.SubjectAttribute
	p.Trust.AcceptNoNameID = p.Policy.SubjectAttribute != ""
	d.Grants = d.Grants || !p.Policy.NoGrants
	d.AnyCBC = d.AnyCBC || p.Trust.AcceptCBC
	d.AnyResponse = d.AnyResponse || p.Trust.AcceptResponse
	d.AnySignedResponse = d.AnySignedResponse || p.Trust.AcceptSignedResponse
	d.namespaces.add(&p)
	return &p
}

// Find looks for the signer of an assertion in a role. An issuer's own block
// wins over the federations. These are asked in order, and a later one speaks
// only once each earlier one has said no.
func (d *Directory) Find(entityID string, as oauth.Role, now time.Time) Entry {
	client := d.selfSigners[entityID]
	if client != nil && as == oauth.ClientRole {
		return client.entry(entityID, now)
	}
	if issuer := d.issuers[entityID]; issuer != nil {
		return issuer.entry(entityID, now)
	}
	var perhapsIn *Party // a disabled federation, whose members we have not read
	for i, federation := range d.federations {
		if !federation.admits(entityID) {
			continue
		}
		if federation.Disabled && federation.Only == nil {
			perhapsIn = cmp.Or(perhapsIn, federation)
			continue
		}
		member := federation.entry(entityID, now)
		if member.Presence == Absent && !federation.Disabled {
			continue
		}
		if errors.Is(member.Cause, keys.ErrNewEntity) {
			member.MaybeInvented = !isKnownTo(d.federations[i:], entityID, now)
		}
		return member
	}
	if as == oauth.ClientRole && d.IsDisabled(entityID) {
		return (&Party{Name: entityID, Disabled: true}).entry(entityID, now)
	}
	why := hint.UnknownIssuer(entityID, d.names, client != nil)
	if perhapsIn != nil {
		cause := fmt.Errorf("%w: it may be a member of the federation %q, which is `disabled`; %s",
			validate.ErrUnknownIssuer, perhapsIn.Name, why)
		return Entry{Presence: Absent, Party: perhapsIn, MaybeInvented: true, Cause: cause}
	}
	return Entry{Presence: Absent, Cause: fmt.Errorf("%w: %s", validate.ErrUnknownIssuer, why)}
}

// isKnownTo reports whether one of the federations shows that an entity exists.
func isKnownTo(federations []*Party, entityID string, now time.Time) bool {
	for _, federation := range federations {
		if federation.Only[entityID] {
			return true
		}
		if federation.admits(entityID) && federation.entry(entityID, now).Presence == Found {
			return true
		}
	}
	return false
}
