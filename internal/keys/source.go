// Package keys says what the gate may ask of the key supply: which keys does an
// issuer have now? The packages below it answer from files and metadata.
package keys

import (
	"errors"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Source supplies keys that change while the server runs.
type Source interface {
	// Keys must not block. Its error wraps [validate.ErrUnknownIssuer] if the
	// source does not hold the entity; any other means that it cannot tell now.
	Keys(entityID string, now time.Time) ([]validate.Key, error)
	// Refresh asks for an early look. It returns a channel that is closed when
	// that is done, or nil if there will be none. Any caller can cause calls.
	Refresh(entityID string) <-chan struct{}
}

// ErrNewEntity is wrapped by a Source that cannot tell now, and has never held
// the entity. Anyone can invent such a name, so the log blames no federation.
var ErrNewEntity = errors.New("the entity has not been seen before")

// MemberSource is the Source of a federation.
type MemberSource interface {
	Source
	// Member is Keys with the member's domains, from one version of the metadata.
	Member(entityID string, now time.Time) (Member, error)
	// Lists reports whether an entity is a member, even an expired or unusable
	// one. No other issuer may name its subjects.
	Lists(entityID string) bool
}

// Member is one identity provider of a federation. A value of a scoped attribute,
// such as eduPersonPrincipalName, counts only if it lies in one of its domains.
type Member struct {
	Keys []validate.Key
	// Domains and DomainPatterns are its shibmd:Scope values. A pattern is a
	// regular expression for a whole domain.
	Domains, DomainPatterns []string
	// AnyDomain turns the check off, for a federation in which no member lists any.
	AnyDomain bool
}
