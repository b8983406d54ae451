// Package trust keeps issuers' keys current: from certificate files, from
// metadata in a file or at a URL, and from a Metadata Query service.
package trust

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/metadata"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// anyEntity is the ID under which a certificate file holds its keys.
const anyEntity = ""

// Source holds the last good version of one file or URL. Readers take no lock.
type Source struct {
	// These fields are set before the Source is shared, and never change afterwards.
	location Location
	keeper   *Keeper
	origin   origin
	parse    func([]byte) (*metadata.Document, error)
	interval func() time.Duration
	// minRefreshGap is the least time between two refreshes that requests cause.
	minRefreshGap time.Duration
	// wanted are the issuers that name this source; none for a federation.
	wanted []string

	// parsedAt is the wall clock's time when bytes were last parsed. Only the running refresh uses it.
	parsedAt time.Time

	// published is read by current and replaced by updateLocked, and by nothing else.
	published atomic.Pointer[snapshot]

	// mu guards the four fields below. A writer of published holds mu too, so
	// that no writer starts from a snapshot which another is about to replace.
	mu        sync.Mutex
	running   chan struct{} // closed when the refresh that is under way ends; nil if there is none
	nextEarly time.Time     // when a request may next cause a refresh
	backoff   time.Duration // the wait after the last failure; zero after a success
	warned    time.Time     // when warn last looked at the current document; zero if it has not
}

// snapshot is what a Source knows at one moment. A published snapshot is never
// changed. The zero snapshot has no keys, and is due for a refresh.
type snapshot struct {
	// document is the last good version, or nil.
	document *metadata.Document
	// gone is whether the file was emptied or deleted. The document is then empty.
	gone bool

	failure  error // why the last refresh failed, or nil
	failures int64 // how many refreshes have failed
	// These keep the clock's monotonic reading, so that setting the clock changes no interval.
	refreshed time.Time // when a refresh last succeeded, or zero
	tried     time.Time // when a refresh last ended
	due       time.Time // when the next refresh should start
}

func (held snapshot) isDue(now time.Time) bool { return !now.Before(held.due) }

// current returns the latest snapshot. A reader that needs several of its fields
// calls current once, so that the fields agree.
func (s *Source) current() snapshot {
	held := s.published.Load()
	if held == nil {
		return snapshot{}
	}
	return *held
}

// update publishes a changed copy of the current snapshot, and returns the snapshot that it replaced.
func (s *Source) update(change func(next *snapshot)) snapshot {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.updateLocked(change)
}

// updateLocked is update for a caller that holds s.mu.
func (s *Source) updateLocked(change func(next *snapshot)) snapshot {
	before := s.current()
	next := before
	change(&next)
	s.published.Store(&next)
	return before
}

// Name is the path, or the URL without its credentials and query.
func (s *Source) Name() string { return s.location.Label() }

// Document returns the last good version, or nil.
func (s *Source) Document() *metadata.Document { return s.current().document }

// Failures counts the refreshes that have failed.
func (s *Source) Failures() int64 { return s.current().failures }

// Err is why the last refresh failed, or nil.
func (s *Source) Err() error { return s.current().failure }

// Keys implements keys.Source.
func (s *Source) Keys(entityID string, now time.Time) ([]validate.Key, error) {
	entity, err := s.Entity(entityID, now)
	return entity.Keys, err
}

// Entity is Keys with all else that is known.
func (s *Source) Entity(entityID string, now time.Time) (metadata.Entity, error) {
	return s.entityIn(s.current(), entityID, now)
}

// Member implements keys.MemberSource.
func (s *Source) Member(entityID string, now time.Time) (keys.Member, error) {
	held := s.current()
	entity, err := s.entityIn(held, entityID, now)
	if err != nil {
		return keys.Member{}, err
	}
	member := memberOf(entity)
	member.AnyDomain = !held.document.Scoped
	return member, nil
}

func memberOf(entity metadata.Entity) keys.Member {
	return keys.Member{Keys: entity.Keys, Domains: entity.Domains.Literals, DomainPatterns: entity.Domains.Patterns}
}

// Lists reports whether the metadata names an entity, even an expired or skipped entity.
func (s *Source) Lists(entityID string) bool {
	document := s.Document()
	if document == nil {
		return false
	}
	if _, found := document.Entities[entityID]; found {
		return true
	}
	_, skipped := document.Skips(entityID)
	return skipped
}

// entityIn returns an entity only while both the document and the entity are valid.
func (s *Source) entityIn(held snapshot, entityID string, now time.Time) (metadata.Entity, error) {
	var none metadata.Entity
	document := held.document
	if document == nil {
		if held.failure != nil {
			return none, fmt.Errorf("there is no good copy of %s: %w", s.location, held.failure)
		}
		return none, fmt.Errorf("%s has not been fetched yet", s.location)
	}
	if err := checkValidUntil(document.ValidUntil, now); err != nil {
		return none, fmt.Errorf("%s: %w", s.location, err)
	}
	entity, found := document.Entities[entityID]
	if !found {
		entity, found = document.Entities[anyEntity]
	}
	if !found {
		return none, s.unknownIssuer(held, entityID)
	}
	if err := checkValidUntil(entity.ValidUntil, now); err != nil {
		return none, fmt.Errorf("%w: %.200q in %s: %w", validate.ErrUnknownIssuer, entityID, s.location, err)
	}
	return entity.At(now), nil
}

// unknownIssuer says why the document of a snapshot lacks an entity.
func (s *Source) unknownIssuer(held snapshot, entityID string) error {
	if held.gone {
		return fmt.Errorf("%w: the keys of %s are withdrawn, because %w",
			validate.ErrUnknownIssuer, s.location, errGone)
	}
	if skipped, ok := held.document.Skips(entityID); ok {
		return fmt.Errorf("%w: in %s, %s", validate.ErrUnknownIssuer, s.location, skipped)
	}
	return fmt.Errorf("%w: %.200q is not in %s", validate.ErrUnknownIssuer, entityID, s.location)
}

func checkValidUntil(validUntil *time.Time, now time.Time) error {
	if metadata.Expired(validUntil, now) {
		return fmt.Errorf("the metadata expired at %s (validUntil)", validUntil.Format(time.RFC3339))
	}
	return nil
}

// ValidUntil returns when the metadata stops being usable, or nil.
func (s *Source) ValidUntil() *time.Time {
	document := s.Document()
	if document == nil {
		return nil
	}
	return s.validUntil(document)
}

// validUntil returns when the document or a wanted entity expires, whichever comes first.
func (s *Source) validUntil(document *metadata.Document) *time.Time {
	first := document.ValidUntil
	for _, id := range s.wanted {
		first = xmltree.Earlier(first, document.Entities[id].ValidUntil)
	}
	return first
}

var _ keys.MemberSource = (*Source)(nil)
