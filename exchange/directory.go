package exchange

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// party is a signer as the configuration knows it.
type party struct {
	*Issuer
	name      string // from the configuration, never from a request
	federated bool
	only      map[string]bool // of a federation; nil for all
}

// directory finds the party behind an entity ID.
type directory struct {
	issuers     map[string]*party
	selfSigners map[string]*party // clients with keys of their own
	federations []*party
	clients     map[string]*Client
	names       []string // of the issuers, for hints

	grants, anyCBC, anyResponse bool
}

func newDirectory(c *Config) (directory, error) {
	d := directory{issuers: map[string]*party{}, selfSigners: map[string]*party{}, clients: map[string]*Client{}}
	add := func(issuer Issuer, name string) *party {
		issuer.Trust.AcceptNoNameID = issuer.Policy.SubjectAttribute != ""
		d.grants = d.grants || !issuer.Policy.NoGrants
		d.anyCBC, d.anyResponse = d.anyCBC || issuer.Trust.AcceptCBC, d.anyResponse || issuer.Trust.AcceptResponse
		return &party{Issuer: &issuer, name: name}
	}
	for _, issuer := range c.Issuers {
		if d.issuers[issuer.EntityID] != nil {
			return d, fmt.Errorf("the issuer %q is given twice", issuer.EntityID)
		}
		d.issuers[issuer.EntityID], d.names = add(*issuer, issuer.EntityID), append(d.names, issuer.EntityID)
	}
	for _, federation := range c.Federations {
		p := add(federation.Member, federation.Name)
		p.federated = true
		if len(federation.Only) > 0 {
			p.only = map[string]bool{}
		}
		for _, id := range federation.Only {
			p.only[id] = true
		}
		d.federations = append(d.federations, p)
	}
	for _, client := range c.Clients {
		if d.clients[client.ID] != nil {
			return d, fmt.Errorf("the client %q is given twice", client.ID)
		}
		if d.clients[client.ID] = client; len(client.Keys)+len(client.Sources) > 0 {
			d.selfSigners[client.ID] = add(Issuer{
				Trust: validate.Issuer{Keys: client.Keys}, Sources: client.Sources,
				Policy: Policy{NoGrants: true, Clients: []string{client.ID}},
			}, client.ID)
		}
	}
	return d, nil
}

// CanFederate reports whether a Federation can trust an entity ID. One with a
// "!" in it could spell another member's subjects.
func CanFederate(entityID string) bool { return !strings.Contains(entityID, "!") }

// lookup is the validate.Trust of one assertion. It keeps what it found.
type lookup struct {
	*directory
	forClient bool

	party *party
	// stale are the sources whose refresh could change the answer.
	stale []KeySource
}

func (l *lookup) Issuer(entityID string, now time.Time) (*validate.Issuer, error) {
	l.party = l.issuers[entityID]
	if own := l.selfSigners[entityID]; own != nil && l.forClient {
		l.party = own
	}
	if l.party != nil {
		l.stale = l.party.Sources
		return l.party.trust(entityID, now)
	}
	var outage error
	for _, federation := range l.federations {
		if !CanFederate(entityID) || federation.only != nil && !federation.only[entityID] {
			continue
		}
		issuer, err := federation.trust(entityID, now)
		if err == nil {
			l.party, l.stale = federation, federation.Sources
			return issuer, nil
		}
		if !errors.Is(err, validate.ErrUnknownIssuer) {
			outage, l.stale = cmp.Or(outage, err), append(l.stale, federation.Sources...)
		}
	}
	if outage != nil {
		return nil, outage
	}
	return nil, l.unknown(entityID)
}

// trust returns the party's settings with its keys of the moment.
func (p *party) trust(entityID string, now time.Time) (*validate.Issuer, error) {
	issuer := p.Trust
	var failure error
	for _, source := range p.Sources {
		keys, err := source.Keys(entityID, now)
		if issuer.Keys == nil {
			issuer.Keys = keys
		} else {
			issuer.Keys = slices.Concat(issuer.Keys, keys)
		}
		failure = cmp.Or(failure, err)
	}
	if len(issuer.Keys) == 0 && failure != nil {
		return nil, failure
	}
	return &issuer, nil
}

func (l *lookup) unknown(entityID string) error {
	if l.selfSigners[entityID] != nil {
		return fmt.Errorf("%w: %q is a `client`, whose key signs only its client assertions; for grants, make it an `issuer`", validate.ErrUnknownIssuer, entityID)
	}
	// Strangers cause this, so it must not grow with the number of issuers.
	const searched = 32
	for _, name := range l.names[:min(len(l.names), searched)] {
		if how := phrase.NearMiss(entityID, name); how != "" {
			return fmt.Errorf("%w: %q differs from the issuer %q only by %s", validate.ErrUnknownIssuer, entityID, name, how)
		}
	}
	return fmt.Errorf("%w: got %.200q, and the issuers are %s; to trust it, add `issuer %s`",
		validate.ErrUnknownIssuer, entityID, phrase.List(l.names), phrase.Word(entityID))
}
