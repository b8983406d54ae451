package exchange

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/domain"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// party is a signer as the configuration knows it.
type party struct {
	*Issuer
	name      string // from the configuration, never from a request
	federated bool
	only      map[string]bool // of a federation; nil for all
	unscoped  bool            // a federation's AcceptUnscoped
}

// directory finds the party behind an entity ID.
type directory struct {
	issuers     map[string]*party
	selfSigners map[string]*party // clients with keys of their own
	federations []*party
	clients     map[string]*Client
	names       []string // of the issuers, for hints
	namespaces  namespaces

	grants, anyCBC, anyResponse, anySignedResponse bool
	// largestSkew is that of the site, or of any issuer.
	largestSkew time.Duration
}

func newDirectory(c Config) (*directory, error) {
	d := &directory{issuers: map[string]*party{}, selfSigners: map[string]*party{}, clients: map[string]*Client{}}
	d.namespaces.owners, d.largestSkew = map[string]*party{}, c.Validator.ClockSkew
	add := func(issuer Issuer, name string, federated bool) *party {
		issuer.Trust.SubjectAttribute, issuer.Trust.AcceptNoNameID = issuer.Policy.SubjectAttribute, issuer.Policy.SubjectAttribute != ""
		d.grants = d.grants || !issuer.Policy.NoGrants
		d.anyCBC, d.anyResponse = d.anyCBC || issuer.Trust.AcceptCBC, d.anyResponse || issuer.Trust.AcceptResponse
		d.anySignedResponse = d.anySignedResponse || issuer.Trust.AcceptSignedResponse
		if skew := issuer.Trust.ClockSkew; skew != nil {
			d.largestSkew = max(d.largestSkew, *skew)
		}
		p := &party{Issuer: &issuer, name: name, federated: federated}
		d.namespaces.add(p)
		return p
	}
	for _, issuer := range c.Issuers {
		if d.issuers[issuer.EntityID] != nil {
			return nil, fmt.Errorf("the issuer %q is given twice", issuer.EntityID)
		}
		d.issuers[issuer.EntityID], d.names = add(*issuer, issuer.EntityID, false), append(d.names, issuer.EntityID)
	}
	for _, federation := range c.Federations {
		p := add(federation.Member, federation.Name, true)
		p.unscoped = federation.AcceptUnscoped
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
			return nil, fmt.Errorf("the client %q is given twice", client.ID)
		}
		if d.clients[client.ID] = client; len(client.Keys)+len(client.Sources) > 0 {
			d.selfSigners[client.ID] = add(Issuer{
				Trust: validate.Issuer{Keys: client.Keys}, Sources: client.Sources,
				Policy: Policy{NoGrants: true, Clients: []string{client.ID}},
			}, client.ID, false)
		}
	}
	return d, nil
}

// CanFederate reports whether a Federation can trust an entity ID. One with a
// "!" in it could spell another member's subjects.
func CanFederate(entityID string) bool { return !strings.Contains(entityID, "!") }

// presence is the directory's answer about an entity ID.
type presence int

const (
	// absent: the entity is not trusted.
	absent presence = iota
	// notKnownYet: a source that may hold the entity cannot tell at the moment.
	notKnownYet
	// found: the entity is trusted, with the keys of the moment.
	found
)

// entry is what the directory has on an entity ID.
type entry struct {
	presence presence
	trust    *validate.Issuer // if found
	domains  *domain.List     // that its scoped attributes are held to, or nil
	unscoped bool             // it has none only because its federation has AcceptUnscoped
	cause    error            // if not; it wraps validate.ErrUnknownIssuer just when absent
	// party is the block that speaks for the entity, or that must be asked first.
	// It is nil if no block names the entity and no federation holds it.
	party *party
	// maybeInvented is whether the entity is not known yet, and nothing shows that it exists.
	maybeInvented bool
}

// find looks for the signer of an assertion in a role. An issuer's own block
// wins over the federations. These are asked in order, and a later one speaks
// only once each earlier one has said no.
func (d *directory) find(entityID string, as role, now time.Time) entry {
	if client := d.selfSigners[entityID]; client != nil && as == clientRole {
		return client.entry(entityID, now)
	}
	if issuer := d.issuers[entityID]; issuer != nil {
		return issuer.entry(entityID, now)
	}
	for i, federation := range d.federations {
		if !federation.admits(entityID) {
			continue
		}
		member := federation.entry(entityID, now)
		if member.presence == absent {
			continue
		}
		member.maybeInvented = errors.Is(member.cause, ErrNewEntity) && !slices.ContainsFunc(d.federations[i:], func(f *party) bool {
			return f.only[entityID] || f.admits(entityID) && f.entry(entityID, now).presence == found
		})
		return member
	}
	return entry{presence: absent, cause: d.explainAbsence(entityID)}
}

// admits reports whether a federation would trust the entity, if it held it.
func (p *party) admits(entityID string) bool {
	return CanFederate(entityID) && (p.only == nil || p.only[entityID])
}

// entry joins the party's fixed keys with those that its sources have now.
func (p *party) entry(entityID string, now time.Time) entry {
	trust := p.Trust
	var domains domain.List
	var failure error
	var anyDomain bool
	for _, source := range p.Sources {
		member, err := ask(source, entityID, now)
		domains = domains.Join(domain.List{Literals: member.Domains, Patterns: member.DomainPatterns})
		anyDomain = anyDomain || member.AnyDomain
		if trust.Keys == nil {
			trust.Keys = member.Keys
		} else {
			trust.Keys = slices.Concat(trust.Keys, member.Keys)
		}
		failure = cmp.Or(failure, err)
	}
	switch {
	case len(trust.Keys) == 0 && errors.Is(failure, validate.ErrUnknownIssuer):
		return entry{presence: absent, cause: failure, party: p}
	case len(trust.Keys) == 0 && failure != nil:
		return entry{presence: notKnownYet, cause: failure, party: p}
	case !p.federated, domains.Empty() && anyDomain:
		return entry{presence: found, trust: &trust, party: p}
	case domains.Empty() && p.unscoped:
		return entry{presence: found, trust: &trust, unscoped: true, party: p}
	}
	return entry{presence: found, trust: &trust, domains: &domains, party: p}
}

// ask takes a source that gives only keys for one whose members list no domains.
func ask(source KeySource, entityID string, now time.Time) (Member, error) {
	if members, ok := source.(MemberSource); ok {
		return members.Member(entityID, now)
	}
	keys, err := source.Keys(entityID, now)
	return Member{Keys: keys}, err
}

func (d *directory) explainAbsence(entityID string) error {
	if d.selfSigners[entityID] != nil {
		return fmt.Errorf("%w: %q is a `client`, whose key signs only its client assertions; for grants, make it an `issuer`", validate.ErrUnknownIssuer, entityID)
	}
	// Anyone can cause this, so it must not grow with the number of issuers.
	const searched = 32
	for _, name := range d.names[:min(len(d.names), searched)] {
		if how := phrase.NearMiss(entityID, name); how != "" {
			return fmt.Errorf("%w: %q differs from the issuer %q only by %s", validate.ErrUnknownIssuer, entityID, name, how)
		}
	}
	return fmt.Errorf("%w: got %.200q, and the issuers are %s; to trust it, add `issuer %s`",
		validate.ErrUnknownIssuer, entityID, phrase.List(d.names), phrase.Word(entityID))
}
