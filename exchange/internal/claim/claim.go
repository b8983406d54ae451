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
func NewStore(store replay.Store, timeout, skew time.Duration, now func() time.Time) Store {
	s := Store{store: store, timeout: cmp.Or(timeout, replay.DefaultTimeout), skew: skew, now: now}
	s.undo = &undoList{release: s.release}
	return s
}

// Claim is a request's hold on its assertions, or why it has none.
type Claim struct {
	Refusal     *oauth.Refusal
	Duration    time.Duration
	StoreFailed bool

	held    *replay.Claim // nil if every assertion may be reused
	entries []replay.Entry
	store   Store
}

// Release is what came of giving a claim back. It is zero if nothing was tried.
type Release struct {
	Done bool
	Err  error
}

// Claim spends a request's assertions, of which one may be nil. It comes after
// every other check, so that a forgery or a refused request spends nothing.
func (s Store) Claim(ctx context.Context, clientAssertion, grant *policy.Claims) Claim {
	var entries []replay.Entry
	var roles []oauth.Role
	add := func(a *policy.Claims, as oauth.Role) {
		if a != nil && (a.OneTimeUse || !a.AcceptReuse) {
			entries = append(entries, replay.Entry{Issuer: a.Issuer, ID: a.ID, Expires: a.LastExpiry})
			roles = append(roles, as)
		}
	}
	add(clientAssertion, oauth.ClientRole)
	add(grant, oauth.GrantRole)
	if entries == nil {
		return Claim{}
	}

	wanted := replay.NewClaim(cmp.Or(grant, clientAssertion).VerifiedAt, s.skew, entries...)
	limited, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	started := s.now()
	err := s.take(limited, wanted, entries)
	duration := s.now().Sub(started)
	if err == nil {
		return Claim{Duration: duration, held: wanted, entries: entries, store: s}
	}
	if spent, ok := errors.AsType[*replay.SpentError](err); ok {
		refused := roles[spent.Index].Code().Refuse(oauth.Replayed, "%v", spent)
		if spent.Forgotten && entries[spent.Index].Expires.After(started) {
			refused = refused.Because("the replay store has removed entries that expire later than this assertion, so the clock was ahead earlier or is behind now; " +
				"such refusals end when the clock has caught up, or with a new store")
		} else if !spent.Forgotten {
			refused = refused.Because("an assertion of this issuer with the ID %.200q has been used before; "+
				"if this one is new, its issuer repeats IDs, and must give each assertion its own", entries[spent.Index].ID)
		}
		return Claim{Duration: duration, Refusal: refused}
	}
	// The store may have taken the claim all the same, and the client is about
	// to be told to try again.
	s.undo.add(wanted, entries)
	return Claim{
		Duration: duration, StoreFailed: ctx.Err() == nil,
		Refusal: oauth.Unavailable.Refuse(oauth.ReplayUnavailable, "the replay store is not available; try again").Because("%v", err),
	}
}

// take makes a claim. If an earlier one that we still have to undo stands in its
// way, that is undone first.
func (s Store) take(ctx context.Context, wanted *replay.Claim, entries []replay.Entry) error {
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
func (s Store) release(ctx context.Context, held *replay.Claim) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.timeout)
	defer cancel()
	return s.store.Release(ctx, held)
}

// ForGood returns the claim as one that release leaves alone.
func (c Claim) ForGood() Claim {
	c.held = nil
	return c
}

// Release gives the assertions back. Call it only when no token can exist.
func (c Claim) Release(ctx context.Context) Release {
	if c.held == nil {
		return Release{}
	}
	err := c.store.release(ctx, c.held)
	if err != nil {
		c.store.undo.add(c.held, c.entries)
	}
	return Release{Done: err == nil, Err: err}
}
