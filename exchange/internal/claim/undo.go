package claim

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
)

const (
	// maxUndos bounds the list. A claim that finds no place may stay spent, which is safe.
	maxUndos = 10000
	// undoPause is well under the Retry-After of a 503.
	undoPause = 500 * time.Millisecond
	// undoReleases is more than one, since a claim that was held up on its way
	// may reach the store after the first.
	undoReleases = 3
	// maxUndoTime is how long a store may be away before a claim is given up.
	maxUndoTime = 10 * time.Minute
)

// undoList has the claims that bought no token, but that a failing store may
// hold. It releases them in the background once the store answers again. A
// release frees only that very claim, so a needless one does no harm.
type undoList struct {
	release func(context.Context, *replay.Claim) error

	mu      sync.Mutex
	pending []*undo // a goroutine works while there is one
}

type undo struct {
	claim    *replay.Claim
	entries  []replay.Entry
	giveUp   <-chan time.Time
	releases int
}

func (l *undoList) add(claim *replay.Claim, entries []replay.Entry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.pending) == 0 {
		go l.work()
	}
	if len(l.pending) < maxUndos {
		l.pending = append(l.pending, &undo{claim: claim, entries: entries, giveUp: time.After(maxUndoTime)})
	}
}

// on returns the pending claims on an assertion.
func (l *undoList) on(entry replay.Entry) []*replay.Claim {
	l.mu.Lock()
	defer l.mu.Unlock()
	var claims []*replay.Claim
	isSame := func(other replay.Entry) bool { return other.ID == entry.ID && other.Issuer == entry.Issuer }
	for _, u := range l.pending {
		if slices.ContainsFunc(u.entries, isSame) {
			claims = append(claims, u.claim)
		}
	}
	return claims
}

func (l *undoList) work() {
	for round := l.unfinished(); round != nil; {
		for _, u := range round {
			if err := l.release(context.Background(), u.claim); err != nil {
				l.moveToBack(u) // so that one node of a cluster does not hold up the rest
				break
			}
			u.releases++
		}
		time.Sleep(undoPause)
		round = l.unfinished()
	}
}

func (l *undoList) moveToBack(u *undo) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.pending = append(slices.DeleteFunc(l.pending, func(other *undo) bool { return other == u }), u)
}

// unfinished drops what is done or given up, and returns the rest, or nil.
func (l *undoList) unfinished() []*undo {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.pending = slices.DeleteFunc(l.pending, func(u *undo) bool {
		select {
		case <-u.giveUp:
			return true
		default:
			return u.releases == undoReleases
		}
	})
	return append([]*undo(nil), l.pending...)
}
