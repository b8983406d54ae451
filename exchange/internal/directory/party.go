package directory

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/domain"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Party is a signer as the configuration knows it: an issuer, a client with keys
// of its own, or a federation.
type Party struct {
	Name        string // from the configuration, never from a request
	Trust       validate.Issuer
	Sources     []keys.Source
	AcceptReuse bool
	Policy      policy.Policy
	// Disabled takes its keys away, and nothing else: it keeps its name and its namespace.
	Disabled bool

	SelfSigner bool // a client with keys of its own
	Federated  bool
	Only       map[string]bool // the members that are trusted; nil for all
	Unscoped   bool            // `accept unscoped`
}

// Presence is the directory's answer about an entity ID.
type Presence int

const (
	// Absent means that the entity is not trusted.
	Absent Presence = iota
	// NotKnownYet means that a source which may hold the entity cannot tell at the moment.
	NotKnownYet
	// Found means that the entity is trusted, with the keys of the moment.
	Found
)

// Entry is what the directory has on an entity ID.
type Entry struct {
	Presence Presence
	// Party is the block that speaks for the entity, or that must be asked first.
	// It is nil if no block names the entity and no federation holds it.
	Party *Party

	// If the entity is found:
	Trust    *validate.Issuer
	Domains  *domain.List // that its scoped attributes are held to, or nil
	Unscoped bool         // Domains is nil only because of `accept unscoped`

	// If it is not:
	Cause error // wraps validate.ErrUnknownIssuer just when the entity is absent
	// MaybeInvented is whether nothing shows that the entity exists.
	MaybeInvented bool
}

// CanFederate reports whether a federation can trust an entity ID. A member with a
// "!" in its ID could spell another member's subjects.
func CanFederate(entityID string) bool { return !strings.Contains(entityID, "!") }

// admits reports whether a federation would trust the entity, if it held it.
func (p *Party) admits(entityID string) bool {
	return CanFederate(entityID) && (p.Only == nil || p.Only[entityID])
}

// entry joins the party's fixed keys with those that its sources have now.
func (p *Party) entry(entityID string, now time.Time) Entry {
	if p.Disabled {
		cause := fmt.Errorf("%w: the block of %q is `disabled`", validate.ErrUnknownIssuer, p.Name)
		return Entry{Presence: Absent, Party: p, Cause: cause}
	}
	trust := p.Trust
	var domains domain.List
	var anyDomain bool
	var firstFailure error
	for _, source := range p.Sources {
		member, err := ask(source, entityID, now)
		firstFailure = cmp.Or(firstFailure, err)
		domains = domains.Join(domain.List{Literals: member.Domains, Patterns: member.DomainPatterns})
		anyDomain = anyDomain || member.AnyDomain
		if trust.Keys == nil {
			trust.Keys = member.Keys // The usual case needs no copy.
		} else {
			trust.Keys = slices.Concat(trust.Keys, member.Keys)
		}
	}
	if len(trust.Keys) == 0 && firstFailure != nil {
		if errors.Is(firstFailure, validate.ErrUnknownIssuer) {
			return Entry{Presence: Absent, Party: p, Cause: firstFailure}
		}
		return Entry{Presence: NotKnownYet, Party: p, Cause: firstFailure}
	}

	entry := Entry{Presence: Found, Party: p, Trust: &trust}
	switch {
	case !p.Federated: // The operator has chosen this issuer by name.
	case domains.Empty() && anyDomain: // Nobody in the federation lists a domain.
	case domains.Empty() && p.Unscoped:
		entry.Unscoped = true
	default:
		entry.Domains = new(domains)
	}
	return entry
}

// ask takes a source that gives only keys for one whose members list no domains.
func ask(source keys.Source, entityID string, now time.Time) (keys.Member, error) {
	if members, ok := source.(keys.MemberSource); ok {
		return members.Member(entityID, now)
	}
	held, err := source.Keys(entityID, now)
	return keys.Member{Keys: held}, err
}
