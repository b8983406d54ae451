package exchange

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
)

// replayStore is a replay.Store with the times that govern its use.
type replayStore struct {
	store         replay.Store
	timeout, skew time.Duration
	now           func() time.Time
	undo          *undoList
}

// newReplayStore takes the largest skew of any issuer, so that no assertion is
// forgotten while some issuer would still honour it.
func newReplayStore(c Config, skew time.Duration) replayStore {
	s := replayStore{store: c.Replay, timeout: cmp.Or(c.ReplayTimeout, replay.DefaultTimeout), skew: skew, now: c.Now}
	s.undo = &undoList{release: s.release}
	return s
}

// claim is a request's hold on its assertions, or why it has none.
type claim struct {
	refusal     *oauth.Refusal
	duration    time.Duration
	storeFailed bool

	held    *replay.Claim // nil if every assertion may be reused
	entries []replay.Entry
	store   replayStore
}

// release is what came of giving a claim back. It is zero if nothing was tried.
type release struct {
	done bool
	err  error
}

// claim spends a request's assertions, of which one may be nil. It comes after
// every other check, so that a forgery or a refused request spends nothing.
func (s replayStore) claim(ctx context.Context, clientAssertion, grant *assertion) claim {
	var entries []replay.Entry
	var roles []role
	add := func(a *assertion, as role) {
		if a != nil && (a.OneTimeUse || !a.party.AcceptReuse) {
			entries = append(entries, replay.Entry{Issuer: a.Issuer, ID: a.ID, Expires: a.LastExpiry})
			roles = append(roles, as)
		}
	}
	add(clientAssertion, clientRole)
	add(grant, grantRole)
	if entries == nil {
		return claim{}
	}

	wanted := replay.NewClaim(cmp.Or(grant, clientAssertion).verifiedAt, s.skew, entries...)
	limited, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	started := s.now()
	err := s.take(limited, wanted, entries)
	duration := s.now().Sub(started)
	if err == nil {
		return claim{duration: duration, held: wanted, entries: entries, store: s}
	}
	if spent, ok := errors.AsType[*replay.SpentError](err); ok {
		refused := roles[spent.Index].code().Refuse(oauth.Replayed, "%v", spent)
		if spent.Forgotten && entries[spent.Index].Expires.After(started) {
			refused = refused.Because("the replay store has removed entries that expire later than this assertion, so the clock was ahead earlier or is behind now; " +
				"such refusals end when the clock has caught up, or with a new store")
		} else if !spent.Forgotten {
			refused = refused.Because("an assertion of this issuer with the ID %.200q has been used before; "+
				"if this one is new, its issuer repeats IDs, and must give each assertion its own", entries[spent.Index].ID)
		}
		return claim{duration: duration, refusal: refused}
	}
	// The store may have taken the claim all the same, and the client is about
	// to be told to try again.
	s.undo.add(wanted, entries)
	return claim{
		duration: duration, storeFailed: ctx.Err() == nil,
		refusal: oauth.Unavailable.Refuse(oauth.ReplayUnavailable, "the replay store is not available; try again").Because("%v", err),
	}
}

// take makes a claim. If an earlier one that we still have to undo stands in its
// way, that is undone first.
func (s replayStore) take(ctx context.Context, wanted *replay.Claim, entries []replay.Entry) error {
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
func (s replayStore) release(ctx context.Context, held *replay.Claim) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.timeout)
	defer cancel()
	return s.store.Release(ctx, held)
}

// forGood returns the claim as one that release leaves alone.
func (c claim) forGood() claim {
	c.held = nil
	return c
}

// release gives the assertions back. Call it only when no token can exist.
func (c claim) release(ctx context.Context) release {
	if c.held == nil {
		return release{}
	}
	err := c.store.release(ctx, c.held)
	if err != nil {
		c.store.undo.add(c.held, c.entries)
	}
	return release{done: err == nil, err: err}
}
