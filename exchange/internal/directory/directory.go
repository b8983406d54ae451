// Package directory knows who is trusted, with which keys at the moment, and in
// whose namespace a subject lies.
package directory

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/domain"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Party is a signer as the configuration knows it.
type Party struct {
	Trust       validate.Issuer
	Sources     []keys.Source
	AcceptReuse bool
	Policy      policy.Policy
	Name        string // from the configuration, never from a request
	Federated   bool
	Only        map[string]bool // of a federation; nil for all
	Unscoped    bool            // a federation's AcceptUnscoped
}

// Directory finds the party behind an entity ID.
type Directory struct {
	issuers     map[string]*Party
	selfSigners map[string]*Party // clients with keys of their own
	federations []*Party
	names       []string // of the issuers, for hints
	namespaces  namespaces

	Grants, AnyCBC, AnyResponse, AnySignedResponse bool
}

// Config lists the parties.
type Config struct {
	// The Name of each of Issuers and SelfSigners is its entity ID.
	Issuers, SelfSigners, Federations []Party
}

// New returns the directory of the parties.
func New(c Config) (*Directory, error) {
	d := &Directory{issuers: map[string]*Party{}, selfSigners: map[string]*Party{}}
	d.namespaces.owners = map[string]*Party{}
	add := func(p Party) *Party {
		p.Trust.SubjectAttribute, p.Trust.AcceptNoNameID = p.Policy.SubjectAttribute, p.Policy.SubjectAttribute != ""
		d.Grants = d.Grants || !p.Policy.NoGrants
		d.AnyCBC, d.AnyResponse = d.AnyCBC || p.Trust.AcceptCBC, d.AnyResponse || p.Trust.AcceptResponse
		d.AnySignedResponse = d.AnySignedResponse || p.Trust.AcceptSignedResponse
		d.namespaces.add(&p)
		return &p
	}
	for _, issuer := range c.Issuers {
		if d.issuers[issuer.Name] != nil {
			return nil, fmt.Errorf("the issuer %q is given twice", issuer.Name)
		}
		d.issuers[issuer.Name], d.names = add(issuer), append(d.names, issuer.Name)
	}
	for _, federation := range c.Federations {
		federation.Federated = true
		d.federations = append(d.federations, add(federation))
	}
	for _, client := range c.SelfSigners {
		d.selfSigners[client.Name] = add(client)
	}
	return d, nil
}

// CanFederate reports whether a Federation can trust an entity ID. One with a
// "!" in it could spell another member's subjects.
func CanFederate(entityID string) bool { return !strings.Contains(entityID, "!") }

// Presence is the directory's answer about an entity ID.
type Presence int

const (
	// Absent: the entity is not trusted.
	Absent Presence = iota
	// NotKnownYet: a source that may hold the entity cannot tell at the moment.
	NotKnownYet
	// Found: the entity is trusted, with the keys of the moment.
	Found
)

// Entry is what the directory has on an entity ID.
type Entry struct {
	Presence Presence
	Trust    *validate.Issuer // if found
	Domains  *domain.List     // that its scoped attributes are held to, or nil
	Unscoped bool             // it has none only because its federation has AcceptUnscoped
	Cause    error            // if not; it wraps validate.ErrUnknownIssuer just when absent
	// Party is the block that speaks for the entity, or that must be asked first.
	// It is nil if no block names the entity and no federation holds it.
	Party *Party
	// MaybeInvented is whether the entity is not known yet, and nothing shows that it exists.
	MaybeInvented bool
}

// Find looks for the signer of an assertion in a role. An issuer's own block
// wins over the federations. These are asked in order, and a later one speaks
// only once each earlier one has said no.
func (d *Directory) Find(entityID string, as oauth.Role, now time.Time) Entry {
	if client := d.selfSigners[entityID]; client != nil && as == oauth.ClientRole {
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
		if member.Presence == Absent {
			continue
		}
		member.MaybeInvented = errors.Is(member.Cause, keys.ErrNewEntity) && !slices.ContainsFunc(d.federations[i:], func(f *Party) bool {
			return f.Only[entityID] || f.admits(entityID) && f.entry(entityID, now).Presence == Found
		})
		return member
	}
	return Entry{Presence: Absent, Cause: d.explainAbsence(entityID)}
}

// admits reports whether a federation would trust the entity, if it held it.
func (p *Party) admits(entityID string) bool {
	return CanFederate(entityID) && (p.Only == nil || p.Only[entityID])
}

// entry joins the party's fixed keys with those that its sources have now.
func (p *Party) entry(entityID string, now time.Time) Entry {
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
		return Entry{Presence: Absent, Cause: failure, Party: p}
	case len(trust.Keys) == 0 && failure != nil:
		return Entry{Presence: NotKnownYet, Cause: failure, Party: p}
	case !p.Federated, domains.Empty() && anyDomain:
		return Entry{Presence: Found, Trust: &trust, Party: p}
	case domains.Empty() && p.Unscoped:
		return Entry{Presence: Found, Trust: &trust, Unscoped: true, Party: p}
	}
	return Entry{Presence: Found, Trust: &trust, Domains: &domains, Party: p}
}

// ask takes a source that gives only keys for one whose members list no domains.
func ask(source keys.Source, entityID string, now time.Time) (keys.Member, error) {
	if members, ok := source.(keys.MemberSource); ok {
		return members.Member(entityID, now)
	}
	held, err := source.Keys(entityID, now)
	return keys.Member{Keys: held}, err
}

func (d *Directory) explainAbsence(entityID string) error {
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
