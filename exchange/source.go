package exchange

import (
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// KeySource supplies keys that change while the server runs.
type KeySource interface {
	// Keys must not block. Its error wraps [validate.ErrUnknownIssuer] if the
	// source does not hold the entity; any other means that it cannot tell now.
	Keys(entityID string, now time.Time) ([]validate.Key, error)
	// Refresh asks for an early look. It returns a channel that is closed when
	// that is done, or nil if there will be none. Any caller can cause calls.
	Refresh(entityID string) <-chan struct{}
}

// ErrNewEntity is wrapped by a KeySource that cannot tell now, and has never held
// the entity. Anyone can invent such a name, so the Record blames no federation.
var ErrNewEntity = keys.ErrNewEntity

// MemberSource is the KeySource of a [Federation]. It has two more methods:
//
//	// Member is Keys with the member's domains, from one version of the metadata.
//	Member(entityID string, now time.Time) (Member, error)
//	// Lists reports whether an entity is a member, even an expired or unusable
//	// one. No other issuer may name its subjects.
//	Lists(entityID string) bool
type MemberSource = keys.MemberSource

// Member is one identity provider of a federation. It has Keys, and its shibmd:Scope
// values as Domains and DomainPatterns. A value of a scoped attribute, such as
// eduPersonPrincipalName, counts only if it lies in one of those, or AnyDomain is set.
type Member = keys.Member

// KeySource is written out for its documentation, and must stay the same as keys.Source.
var (
	_ keys.Source = KeySource(nil)
	_ KeySource   = keys.Source(nil)
)
