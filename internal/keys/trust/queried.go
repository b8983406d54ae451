package trust

import (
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
	restoreFirst bool // whether the next fetch tries the stored copy before the service
	promoted     sync.Once
	// seen is whether the service has ever vouched for the entity.
	seen atomic.Bool

	absentUntil  instant // how long the service's "no" stands
	recheckUntil instant // the end of recheckWait
	restoredAt   instant // zero unless a stored copy serves, and the service is still to be asked
}

// instant is a time that needs no lock. Unlike a count of nanoseconds, it keeps the monotonic reading.
type instant struct{ value atomic.Value }

func (i *instant) set(t time.Time) { i.value.Store(t) }

func (i *instant) get() time.Time {
	t, _ := i.value.Load().(time.Time)
	return t
}

func (q *Query) newEntity(id string) *queried {
	e := &queried{query: q, id: id}
	e.remote = remoteOrigin{
		keeper:  q.keeper,
		client:  q.client,
		service: q.spec.Location,
		url:     entityURL(q.spec.Location.value, id),
		limit:   maxReply,
		timeout: queryTimeout,
		query:   true,
	}
	e.Source = Source{
		location:      q.spec.Location,
		keeper:        q.keeper,
		origin:        e,
		parse:         e.parseReply,
		interval:      e.answerLifetime,
		minRefreshGap: minRefreshGapIssuer,
	}
	return e
}

// entityURL returns where a service answers for an entity. Any caller can choose
// the ID, so the ID becomes one escaped segment, which changes neither host nor path.
func entityURL(service, id string) string {
	base, query, _ := strings.Cut(service, "?")
	base = strings.TrimSuffix(base, "/")
	base = strings.TrimSuffix(base, "/entities")
	segment := strings.ReplaceAll(url.QueryEscape(id), "+", "%20")
	return strings.TrimSuffix(base+"/entities/"+segment+"?"+query, "?")
}

// answerLifetime is the configured interval, unless the last response asked for less.
func (e *queried) answerLifetime() time.Duration {
	configured := e.query.spec.interval()
	if e.remote.maxAge == 0 {
		return configured
	}
	return min(configured, e.remote.maxAge)
}

// parseReply keeps only the entity that was asked for, whatever else the service has signed.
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
	document.Entities = map[string]metadata.Entity{e.id: entity}
	document.Skipped = nil
	e.seen.Store(true)
	e.promoted.Do(func() { e.query.promote(e) })
	return document, nil
}

func (e *queried) absent(now time.Time) bool     { return now.Before(e.absentUntil.get()) }
func (e *queried) rechecking(now time.Time) bool { return now.Before(e.recheckUntil.get()) }

// overdue reports whether a snapshot has a copy that the service should confirm.
func (e *queried) overdue(held snapshot, now time.Time) bool {
	if held.document == nil {
		return false
	}
	return held.isDue(now) || !e.restoredAt.get().IsZero()
}

// recheck asks the service again. Only a request renews an answer, so an overdue
// answer may be days old, and requests wait briefly for the new answer. Requests
// do not wait if the copy was just restored, or a reload would hold them all up.
func (e *queried) recheck(now time.Time) {
	e.mu.Lock()
	defer e.mu.Unlock()
	justRestored := now.Sub(e.restoredAt.get()) <= queryTimeout
	if !justRestored {
		e.recheckUntil.set(now.Add(recheckWait))
	}
	// This comes after recheckUntil, so that a request which finds the answer no
	// longer overdue also finds that it has to wait.
	e.updateLocked(func(next *snapshot) { next.due = now.Add(queryTimeout) })
	e.startLocked()
}

// fetch implements origin. A 404 withdraws the entity; after any other failure
// the stored copy stands in.
func (e *queried) fetch(ctx context.Context) ([]byte, func(), error) {
	if e.restoreFirst {
		e.restoreFirst = false
		e.restoredAt.set(e.keeper.Now())
		e.remote.restore(&e.Source)
		if e.Document() != nil {
			return nil, nil, errUnchanged
		}
	}
	e.restoredAt.set(time.Time{})
	data, keep, err := e.remote.fetch(ctx)
	switch {
	case errors.Is(err, errNoSuchEntity):
		e.withdraw()
	case err != nil:
		e.query.failures.Add(1)
		if e.Document() == nil {
			e.remote.restore(&e.Source)
		}
	}
	return data, keep, err
}

// forget implements origin.
func (e *queried) forget() { e.remote.forget() }

// withdraw drops the entity's keys and its stored copy, and lets the service's "no" stand for a while.
func (e *queried) withdraw() {
	lifetime := min(negativeCacheTTL, e.interval())
	e.absentUntil.set(e.keeper.Now().Add(lifetime))
	e.forget()
	before := e.update(func(next *snapshot) { next.document = nil })
	e.logChanges(before.document, &metadata.Document{})
	if e.seen.Load() {
		e.keeper.save(e.remote.storageKey(), change{source: e.location})
	} else if !e.keeper.ReadOnly { // Anyone can invent such a name, so a failure is not remembered.
		_ = e.keeper.Storage.Delete(e.keeper.ctx, e.remote.storageKey()) // there is seldom a copy
	}
}
