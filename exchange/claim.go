package exchange

import (
	"context"
	"errors"

	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
)

// claim spends the request's assertions. It comes after every other check, so
// that a forgery or a refused request spends nothing.
func (a *attempt) claim() *refusal {
	var entries []replay.Entry
	var codes []oauthError
	add := func(v *verified, code oauthError) {
		if v != nil && (v.OneTimeUse || !v.party.AcceptReuse) {
			entries = append(entries, replay.Entry{Issuer: v.Issuer, ID: v.ID, Expires: v.LastExpiry})
			codes = append(codes, code)
		}
	}
	add(a.client, invalidClient)
	add(a.grant, invalidGrant)
	if entries == nil {
		return nil
	}
	store, claim := a.config.Replay, replay.NewClaim(a.now, a.config.Validator.ClockSkew, entries...)
	started := a.config.Now()
	err := withTimeout(a.ctx, a.config.ReplayTimeout, func(ctx context.Context) error { return store.Claim(ctx, claim) })
	a.record.StoreTime = a.config.Now().Sub(started)
	if err == nil {
		a.held = claim
		return nil
	}
	if spent, ok := errors.AsType[*replay.SpentError](err); ok {
		return codes[spent.Index].refuse(replayed, "%v", spent)
	}
	// The store may have taken the claim all the same, and the client is about
	// to be told to try again.
	a.record.StoreFailed = a.ctx.Err() == nil
	go func(x *Exchange, ctx context.Context) { _ = x.undo(ctx, claim) }(a.Exchange, a.ctx)
	return unavailable.refuse(replayUnavailable, "the replay store is not available; try again").because("%v", err)
}

// release gives the assertions back. Call it only when no token can exist.
func (a *attempt) release() {
	if a.held == nil {
		return
	}
	if err := a.undo(a.ctx, a.held); err != nil {
		a.record.StoreFailed = true
		a.record.Notes = append(a.record.Notes, "the assertion stays spent, because releasing it failed: "+err.Error())
		return
	}
	a.held, a.record.Released = nil, true
}

func (x *Exchange) undo(ctx context.Context, claim *replay.Claim) error {
	return withTimeout(context.WithoutCancel(ctx), x.config.ReplayTimeout, func(ctx context.Context) error {
		return x.config.Replay.Release(ctx, claim)
	})
}
