// Package claim spends the assertions of a request, and gives them back if they bought no token.
package claim

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy"
	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
)

// Store is a replay.Store with the times that govern its use.
type Store struct {
	store         replay.Store
	timeout, skew time.Duration
	now           func() time.Time
	undo          *undoList
}

// NewStore takes the largest skew of any issuer, so that no assertion is
// forgotten while some issuer would still honour it.
func NewStore(store replay.Store, timeout, skew time.Duration, now func() time.Time) *Store {
	s := &Store{store: store, timeout: cmp.Or(timeout, replay.DefaultTimeout), skew: skew, now: now}
	s.undo = &undoList{release: s.release}
	return s
}

// Hold is the yes: no other request can spend these assertions, until it is released.
type Hold struct {
	claim   *replay.Claim // nil if there is nothing to give back
	entries []replay.Entry
	store   *Store
}

// Attempt is how a claim went. It has a Refusal if there is no Hold.
type Attempt struct {
	Refusal     *oauth.Refusal
	Duration    time.Duration
	StoreFailed bool
}

// Release is what came of giving a hold back. It is zero if nothing was tried.
type Release struct {
	Done bool
	Err  error
}

// Claim spends a request's assertions, of which one may be nil. It comes after
// every other check, so that a forgery or a refused request spends nothing.
func (s *Store) Claim(ctx context.Context, clientAssertion, grant *policy.Accepted) (*Hold, Attempt) {
	var entries []replay.Entry
	var roles []oauth.Role // of the entries
	if isSingleUse(clientAssertion) {
		entries = append(entries, entryOf(clientAssertion))
		roles = append(roles, oauth.ClientRole)
	}
	if isSingleUse(grant) {
		entries = append(entries, entryOf(grant))
		roles = append(roles, oauth.GrantRole)
	}
	if entries == nil {
		return &Hold{}, Attempt{}
	}

	judgedAt := cmp.Or(grant, clientAssertion).Claims().JudgedAt
	wanted := replay.NewClaim(judgedAt, s.skew, entries...)
	limited, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	started := s.now()
	err := s.take(limited, wanted, entries)
	attempt := Attempt{Duration: s.now().Sub(started)}
	if err == nil {
		return &Hold{claim: wanted, entries: entries, store: s}, attempt
	}
	spent, isSpent := errors.AsType[*replay.SpentError](err)
	if isSpent && spent.WrongClockUntil.IsZero() {
		attempt.Refusal = replayed(spent, entries[spent.Index], roles[spent.Index])
		return nil, attempt
	}
	if !isSpent {
		// The store may have taken the claim all the same, and the client is about
		// to be told to try again.
		s.undo.add(wanted, entries)
	}
	attempt.StoreFailed = ctx.Err() == nil // A client that hangs up is no fault of the store.
	attempt.Refusal = oauth.Unavailable.Refuse(oauth.ReplayUnavailable, "the replay store is not available; try again").
		Because("%v", err)
	return nil, attempt
}

func isSingleUse(assertion *policy.Accepted) bool {
	if assertion == nil {
		return false
	}
	return assertion.Claims().OneTimeUse || !assertion.Claims().AcceptReuse
}

func entryOf(assertion *policy.Accepted) replay.Entry {
	claims := assertion.Claims()
	return replay.Entry{Issuer: claims.Issuer, ID: claims.ID, Expires: claims.LastExpiry}
}

func replayed(spent *replay.SpentError, entry replay.Entry, as oauth.Role) *oauth.Refusal {
	refused := as.Code().Refuse(oauth.Replayed, "%v", spent)
	if !spent.Forgotten {
		return refused.Because("an assertion of this issuer with the ID %.200q has been used before; "+
			"if this one is new, its issuer repeats IDs, and must give each assertion its own", entry.ID)
	}
	return refused
}

// take makes a claim. If an earlier claim that we still have to undo stands in its
// way, that one is undone first.
func (s *Store) take(ctx context.Context, wanted *replay.Claim, entries []replay.Entry) error {
	err := s.store.Claim(ctx, wanted)
	spent, ok := errors.AsType[*replay.SpentError](err)
	if !ok {
		return err
	}
	stale := s.undo.on(entries[spent.Index])
	if stale == nil {
		return err
	}
	for _, earlier := range stale {
		if err := s.store.Release(ctx, earlier); err != nil {
			return err
		}
	}
	return s.store.Claim(ctx, wanted)
}

// release goes on after the client has hung up.
func (s *Store) release(ctx context.Context, claim *replay.Claim) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.timeout)
	defer cancel()
	return s.store.Release(ctx, claim)
}

// Keep makes the hold final, so that Release does nothing.
func (h *Hold) Keep() { h.claim = nil }

// Release gives the assertions back. Call it only when no token can exist.
func (h *Hold) Release(ctx context.Context) Release {
	if h.claim == nil {
		return Release{}
	}
	if err := h.store.release(ctx, h.claim); err != nil {
		h.store.undo.add(h.claim, h.entries)
		return Release{Err: err}
	}
	return Release{Done: true}
}
