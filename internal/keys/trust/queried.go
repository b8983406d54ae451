package trust

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/metadata"
)

// queried is one entity of a Query: its Source, and that Source's origin.
type queried struct {
	Source
	remote       remoteOrigin
	query        *Query
	id           string
	restoreFirst bool
	promoted     sync.Once
	// seen is whether the service has ever vouched for the entity.
	seen atomic.Bool

	// The times are Unix nanoseconds.

	absentUntil  atomic.Int64 // how long the service's "no" stands
	recheckUntil atomic.Int64 // the end of recheckWait
	restoredAt   atomic.Int64 // zero unless a stored copy serves, and the service is still to be asked
}

func (q *Query) newEntity(id string) *queried {
	// The ID becomes one escaped segment, so it chooses neither host nor path.
	base, query, _ := strings.Cut(q.spec.Location.value, "?")
	base = strings.TrimSuffix(strings.TrimSuffix(base, "/"), "/entities")
	address := strings.TrimSuffix(base+"/entities/"+strings.ReplaceAll(url.QueryEscape(id), "+", "%20")+"?"+query, "?")
	e := &queried{query: q, id: id, remote: remoteOrigin{
		keeper: q.keeper, client: q.client, service: q.spec.Location, url: address, limit: maxReply, timeout: queryTimeout, query: true,
	}}
	e.location, e.keeper, e.origin, e.parse, e.minRefreshGap = q.spec.Location, q.keeper, e, e.parseReply, minRefreshGapIssuer
	e.interval = func() time.Duration { return min(q.spec.interval(), cmp.Or(e.remote.maxAge, q.spec.interval())) }
	return e
}

func (e *queried) parseReply(data []byte) (*metadata.Document, error) {
	document, err := metadata.Parse(data, e.query.signers, e.keeper.Now())
	if err != nil {
		e.query.failures.Add(1)
		return nil, err
	}
	entity, found := document.Entities[e.id]
	if !found || document.PaddedID {
		// An SP, or an answer about someone else: neither is this IdP.
		e.withdraw()
		return nil, errNoSuchEntity
	}
	document.Entities, document.Skipped = map[string]metadata.Entity{e.id: entity}, nil
	e.seen.Store(true)
	e.promoted.Do(func() { e.query.promote(e) })
	return document, nil
}

func (e *queried) absent(now time.Time) bool     { return now.UnixNano() < e.absentUntil.Load() }
func (e *queried) rechecking(now time.Time) bool { return now.UnixNano() < e.recheckUntil.Load() }

// overdue reports whether a snapshot has a copy that the service should confirm.
func (e *queried) overdue(held snapshot, now time.Time) bool {
	if held.document == nil {
		return false
	}
	return held.isDue(now) || e.restoredAt.Load() != 0
}

// recheck asks the service again. Only a request renews an answer, so an overdue
// answer may be days old, and requests wait briefly for the new answer. Requests
// do not wait if the copy was just restored, or a reload would hold them all up.
func (e *queried) recheck(now time.Time) {
	e.mu.Lock()
	defer e.mu.Unlock()
	justRestored := now.Add(-queryTimeout).UnixNano() <= e.restoredAt.Load()
	if !justRestored {
		e.recheckUntil.Store(now.Add(recheckWait).UnixNano())
	}
	// This comes after recheckUntil, so that a request which finds the answer no
	// longer overdue also finds that it has to wait.
	e.updateLocked(func(next *snapshot) { next.due = now.Add(queryTimeout).UnixNano() })
	e.startLocked()
}

// fetch implements origin. A 404 withdraws the entity; after any other failure
// the stored copy stands in.
func (e *queried) fetch(ctx context.Context) ([]byte, func(), error) {
	if e.restoreFirst {
		e.restoreFirst = false
		e.restoredAt.Store(e.keeper.Now().UnixNano())
		if e.remote.restore(&e.Source); e.Document() != nil {
			return nil, nil, errUnchanged
		}
	}
	e.restoredAt.Store(0)
	data, keep, err := e.remote.fetch(ctx)
	switch {
	case errors.Is(err, errNoSuchEntity):
		e.withdraw()
	case err != nil:
		if e.query.failures.Add(1); e.Document() == nil {
			e.remote.restore(&e.Source)
		}
	}
	return data, keep, err
}

func (e *queried) withdraw() {
	e.absentUntil.Store(e.keeper.Now().Add(min(negativeCacheTTL, e.interval())).UnixNano())
	e.remote.current, e.remote.digest = copyHeader{}, [len(e.remote.digest)]byte{}
	before := e.update(func(next *snapshot) { next.document = nil })
	e.logChanges(before.document, &metadata.Document{})
	if !e.keeper.ReadOnly {
		_ = e.keeper.Storage.Delete(e.keeper.ctx, e.remote.storageKey()) // there is seldom one
	}
}
