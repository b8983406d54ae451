package trust

import (
	"errors"
	"math/rand/v2"
	"time"

	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/metadata"
)

const (
	// minInterval is the shortest wait between two fetches, whatever the metadata says.
	minInterval = time.Second
	// The backoff after a failure doubles up to maxBackoff, or up to
	// maxBackoffEmpty while the Source has no document.
	maxBackoffEmpty = 30 * time.Second
	maxBackoff      = 5 * time.Minute
)

// Refresh implements keys.Source. Anyone can cause a call by sending a bad
// signature, so calls start at most one fetch in each minRefreshGap.
func (s *Source) Refresh(string) <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.keeper.Now()
	if s.running != nil || now.Before(s.nextEarly) {
		return s.running
	}
	s.nextEarly = now.Add(s.minRefreshGap)
	return s.startLocked()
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

func (s *Source) isDue(now time.Time) bool { return s.current().isDue(now) }

// start begins a refresh, or joins the refresh that is under way.
func (s *Source) start() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.startLocked()
}

// startLocked is start for a caller that holds s.mu.
func (s *Source) startLocked() <-chan struct{} {
	if s.running != nil {
		return s.running
	}
	done := make(chan struct{})
	s.running = done
	go func() {
		defer close(done)
		s.settle(s.load())
	}()
	return done
}

// settle ends a refresh: it records the outcome, and plans the next refresh.
func (s *Source) settle(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running = nil
	now := s.keeper.Now()
	switch {
	case errors.Is(err, errUnchanged):
		// The last outcome stands, whether it was good or bad.
		s.updateLocked(func(next *snapshot) { next.due = now.Add(s.interval()) })
	case err == nil:
		s.recordSuccessLocked(now)
	default:
		s.recordFailureLocked(err, now)
	}
}

func (s *Source) recordSuccessLocked(now time.Time) {
	s.backoff = 0
	wait := s.waitAfter(s.Document(), now)
	s.updateLocked(func(next *snapshot) {
		next.failure = nil
		next.refreshed = now
		next.tried = now
		next.due = dueAfter(wait, now)
	})
}

func (s *Source) recordFailureLocked(err error, now time.Time) {
	held := s.current()
	limit := maxBackoff
	if held.document == nil {
		limit = maxBackoffEmpty
	}
	s.backoff = min(max(2*s.backoff, minInterval), limit)
	wait := min(s.interval(), s.backoff)

	// Neither a service's "no such entity" nor our own shutdown is a fault of the source.
	isFault := !errors.Is(err, errNoSuchEntity) && s.keeper.ctx.Err() == nil
	s.updateLocked(func(next *snapshot) {
		next.failure = err
		next.tried = now
		next.due = dueAfter(wait, now)
		if isFault {
			next.failures++
		}
	})
	if isFault {
		hasGoodCopy := held.document != nil && !held.gone
		s.keeper.Log.Error(s.consequenceOf(err),
			zap.Stringer("source", s.location), zap.Bool("has_good_copy", hasGoodCopy), zap.Error(err))
	}
}

// waitAfter returns how long a good document serves until the next refresh. A
// document can shorten the configured interval, but cannot lengthen it.
func (s *Source) waitAfter(document *metadata.Document, now time.Time) time.Duration {
	wait := s.interval()
	if document.CacheDuration > 0 {
		wait = min(wait, document.CacheDuration)
	}
	until := s.validUntil(document)
	if until != nil && until.After(now) {
		wait = min(wait, until.Sub(now)/2)
	}
	return wait
}

// dueAfter returns the end of a wait. Jitter keeps a fleet
// from asking in step, and only ever shortens the wait.
func dueAfter(wait time.Duration, now time.Time) time.Time {
	wait = max(wait, minInterval)
	jitter := rand.N(wait / 10) //nolint:gosec // Not a secret.
	return now.Add(wait - jitter)
}

func (s *Source) consequenceOf(err error) string {
	if errors.Is(err, errGone) {
		return "the keys of a file are withdrawn until it has some again; " +
			"the next load takes an empty file, but fails without one"
	}
	if _, isFile := s.origin.(*fileOrigin); isFile {
		return "refreshing keys failed, so nothing has changed; to withdraw the keys of a file, empty it"
	}
	return "refreshing keys failed, so nothing has changed"
}
