// Package trust keeps issuers' keys current: from certificate files, from
// metadata in a file or at a URL, and from a Metadata Query service.
package trust

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/metadata"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

const (
	// minInterval is the shortest wait between two fetches, whatever the metadata says.
	minInterval = time.Second
	// The backoff after a failure doubles up to these.
	maxBackoffEmpty = 30 * time.Second
	maxBackoff      = 5 * time.Minute
	// largeDocument is the size whose garbage is worth returning to the system.
	largeDocument = 16 << 20
	// anyEntity is the ID under which a certificate file holds its keys.
	anyEntity = ""
)

// origin is where a Source's bytes come from.
type origin interface {
	// fetch returns nil if nothing has changed. keep is called once the bytes
	// have been found good, so that a bad version never counts as current.
	fetch(ctx context.Context) (data []byte, keep func(), err error)
}

// Source holds the last good version of one file or URL. Readers take no lock.
type Source struct {
	location Location
	keeper   *Keeper
	origin   origin
	parse    func([]byte) (*metadata.Document, error)
	interval func() time.Duration
	// minRefreshGap is the least time between two refreshes that requests cause.
	minRefreshGap time.Duration
	// wanted are the issuers that name this source; none for a federation.
	wanted []string

	document   atomic.Pointer[metadata.Document]
	failure    atomic.Pointer[error] // of the last refresh
	failures   atomic.Int64
	gone       atomic.Bool  // its file is, so the document is empty
	due, tried atomic.Int64 // Unix nanoseconds
	refreshed  atomic.Pointer[time.Time]

	mu        sync.Mutex
	running   chan struct{}
	nextEarly time.Time
	backoff   time.Duration
	warned    time.Time
}

// Name is the path, or the URL without its credentials and query.
func (s *Source) Name() string { return s.location.Label() }

// Document returns the last good version, or nil.
func (s *Source) Document() *metadata.Document { return s.document.Load() }

// Failures counts the refreshes that have failed.
func (s *Source) Failures() int64 { return s.failures.Load() }

// Err is why the last refresh failed, or nil.
func (s *Source) Err() error {
	if failure := s.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

// Keys implements keys.Source.
func (s *Source) Keys(entityID string, now time.Time) ([]validate.Key, error) {
	entity, err := s.Entity(entityID, now)
	return entity.Keys, err
}

// Entity is Keys with all else that is known.
func (s *Source) Entity(entityID string, now time.Time) (metadata.Entity, error) {
	return s.entityIn(s.Document(), entityID, now)
}

// Member implements keys.MemberSource.
func (s *Source) Member(entityID string, now time.Time) (keys.Member, error) {
	document := s.Document()
	entity, err := s.entityIn(document, entityID, now)
	member := memberOf(entity)
	member.AnyDomain = err == nil && !document.Scoped
	return member, err
}

func memberOf(entity metadata.Entity) keys.Member {
	return keys.Member{Keys: entity.Keys, Domains: entity.Domains.Literals, DomainPatterns: entity.Domains.Patterns}
}

// Lists reports whether the metadata names an entity, be it expired or skipped.
func (s *Source) Lists(entityID string) bool {
	document := cmp.Or(s.Document(), &metadata.Document{})
	_, found := document.Entities[entityID]
	_, skipped := document.Skips(entityID)
	return found || skipped
}

func (s *Source) entityIn(document *metadata.Document, entityID string, now time.Time) (metadata.Entity, error) {
	var none metadata.Entity
	if document == nil {
		if err := s.Err(); err != nil {
			return none, fmt.Errorf("there is no good copy of %s: %w", s.location, err)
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
	if !found && s.gone.Load() {
		return none, fmt.Errorf("%w: the keys of %s are withdrawn, because %w", validate.ErrUnknownIssuer, s.location, errGone)
	}
	if !found {
		if skipped, ok := document.Skips(entityID); ok {
			return none, fmt.Errorf("%w: in %s, %s", validate.ErrUnknownIssuer, s.location, skipped)
		}
		return none, fmt.Errorf("%w: %.200q is not in %s", validate.ErrUnknownIssuer, entityID, s.location)
	}
	if err := checkValidUntil(entity.ValidUntil, now); err != nil {
		return none, fmt.Errorf("%w: %.200q in %s: %w", validate.ErrUnknownIssuer, entityID, s.location, err)
	}
	return entity.At(now), nil
}

func checkValidUntil(validUntil *time.Time, now time.Time) error {
	if metadata.Expired(validUntil, now) {
		return fmt.Errorf("the metadata expired at %s (validUntil)", validUntil.Format(time.RFC3339))
	}
	return nil
}

// Refresh implements keys.Source.
func (s *Source) Refresh(string) <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now := s.keeper.Now(); s.running == nil && !now.Before(s.nextEarly) {
		s.nextEarly = now.Add(s.minRefreshGap)
		s.startLocked()
	}
	return s.running
}

// joinRunning returns the refresh that is under way, or nil.
func (s *Source) joinRunning() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.running
}

func (s *Source) mayRefreshEarly(now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !now.Before(s.nextEarly)
}

func (s *Source) isDue(now time.Time) bool { return now.UnixNano() >= s.due.Load() }

// start begins a refresh, or joins the one that is running.
func (s *Source) start() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.running == nil {
		s.startLocked()
	}
	return s.running
}

func (s *Source) startLocked() {
	done := make(chan struct{})
	s.running = done
	go func() {
		defer close(done)
		err := s.load()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.running = nil
		s.settle(err)
	}()
}

// load fetches, and swaps in the result if it is good. Otherwise nothing
// changes, unless a file is gone.
func (s *Source) load() error {
	data, keep, err := s.origin.fetch(s.keeper.ctx)
	if errors.Is(err, errGone) {
		s.gone.Store(true)
		s.adopt(&metadata.Document{})
	}
	if err != nil {
		return err
	}
	if data == nil {
		if document := s.Document(); document != nil {
			return checkValidUntil(document.ValidUntil, s.keeper.Now())
		}
		return errors.New("the server says that nothing has changed, but there is no copy")
	}
	// Fetching, parsing and storing each leave garbage of the document's size.
	tidy := func() {}
	if len(data) > largeDocument {
		tidy = debug.FreeOSMemory
	}
	defer tidy()
	tidy()
	document, err := s.parse(data)
	if err != nil {
		return err
	}
	if err := s.checkReplacement(document); err != nil {
		return err
	}
	tidy()
	keep()
	s.adopt(document)
	s.gone.Store(false)
	return nil
}

var errExpired = errors.New("it is out of date")

func (s *Source) checkReplacement(document *metadata.Document) error {
	if err := checkValidUntil(document.ValidUntil, s.keeper.Now()); err != nil {
		return fmt.Errorf("%w: %w", errExpired, err)
	}
	if document.Aggregate || len(s.wanted) == 0 {
		return nil // an aggregate withdraws an entity by leaving it out
	}
	for _, id := range s.wanted {
		if entity, found := document.Entities[id]; found {
			if err := checkValidUntil(entity.ValidUntil, s.keeper.Now()); err != nil {
				return fmt.Errorf("%w: %w", errExpired, err)
			}
			return nil
		}
	}
	return document.Missing(s.wanted[0])
}

func (s *Source) adopt(document *metadata.Document) {
	s.logChanges(s.document.Swap(document), document)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.warned = time.Time{}
}

// settle records how a refresh ended, and plans the next.
func (s *Source) settle(err error) {
	now, wait, document := s.keeper.Now(), s.interval(), s.Document()
	if errors.Is(err, errUnchanged) {
		s.due.Store(now.Add(wait).UnixNano())
		return
	}
	s.failure.Store(&err)
	s.tried.Store(now.UnixNano())
	switch {
	case err == nil:
		s.refreshed.Store(new(now.UTC()))
		s.backoff = 0
		if document.CacheDuration > 0 {
			wait = min(wait, document.CacheDuration)
		}
		if until := s.validUntil(document); until != nil && until.After(now) {
			wait = min(wait, until.Sub(now)/2)
		}
	case document == nil:
		s.backoff = min(max(2*s.backoff, minInterval), maxBackoffEmpty)
		wait = min(wait, s.backoff)
	default:
		s.backoff = min(max(2*s.backoff, minInterval), maxBackoff)
		wait = min(wait, s.backoff)
	}
	if err != nil && !errors.Is(err, errNoSuchEntity) && s.keeper.ctx.Err() == nil {
		s.failures.Add(1)
		s.keeper.Log.Error(s.consequenceOf(err),
			zap.Stringer("source", s.location), zap.Bool("has_good_copy", document != nil && !s.gone.Load()), zap.Error(err))
	}
	// Jitter keeps a fleet from asking in step. It only ever shortens the wait.
	wait = max(wait, minInterval)
	s.due.Store(now.Add(wait - rand.N(wait/10)).UnixNano()) //nolint:gosec // Not a secret.
}

func (s *Source) consequenceOf(err error) string {
	switch _, isFile := s.origin.(*fileOrigin); {
	case errors.Is(err, errGone):
		return "the keys of a file are withdrawn; restore it, or remove its block from the configuration too, since the next load fails without it"
	case isFile:
		return "refreshing keys failed, so nothing has changed; to withdraw the keys of a file, empty it"
	}
	return "refreshing keys failed, so nothing has changed"
}

// validUntil returns when the first thing that we need of document expires.
func (s *Source) validUntil(document *metadata.Document) *time.Time {
	first := document.ValidUntil
	for _, id := range s.wanted {
		if until := document.Entities[id].ValidUntil; until != nil && (first == nil || until.Before(*first)) {
			first = until
		}
	}
	return first
}

// ValidUntil returns when the metadata stops being usable, or nil.
func (s *Source) ValidUntil() *time.Time {
	if document := s.Document(); document != nil {
		return s.validUntil(document)
	}
	return nil
}

var _ keys.MemberSource = (*Source)(nil)
