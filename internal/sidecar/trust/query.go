package trust

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/metadata"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

const (
	// maxEntityID is the limit of SAML core §8.3.6.
	maxEntityID  = 1024
	maxReply     = 4 << 20
	queryTimeout = 5 * time.Second

	// Strangers choose the entities, so what they can cause is bounded. Known
	// and unknown ones have their own room and rate: a flood of invented names
	// neither evicts a real IdP nor keeps its keys from being refreshed.
	maxKnown         = 10000
	maxUnknown       = 1000
	negativeCacheTTL = time.Minute
	queriesPerSecond = 5
	queryBurst       = 20
	// recheckWait is how long requests wait for an overdue answer to be renewed.
	recheckWait = 2 * time.Second
)

// Query looks entities up on demand at a Metadata Query service.
type Query struct {
	// Name is the service's URL.
	Name string

	keeper   *Keeper
	spec     Spec
	signers  metadata.Signers
	client   *http.Client
	failures atomic.Int64
	stored   map[string]bool // the copies that were in storage at the start

	entities           sync.Map // entity ID → *queried
	knownRate, newRate *rate.Limiter

	mu             sync.Mutex
	known, unknown []string // oldest first
}

// queried is one entity's Source, and its origin.
type queried struct {
	Source
	remote remoteOrigin
	query  *Query
	id     string
	// absentUntil is how long the service's "no" stands, in Unix nanoseconds.
	absentUntil atomic.Int64
	// recheckUntil is the end of recheckWait, in the same unit.
	recheckUntil atomic.Int64
	promoted     sync.Once
}

// Query adds a Metadata Query service.
func (k *Keeper) Query(spec Spec) (*Query, error) {
	signers, roots, err := spec.readFiles()
	if err != nil {
		return nil, err
	}
	q := &Query{
		Name: urls.Display(spec.Location), keeper: k, spec: spec, signers: signers, client: newClient(roots, true, true),
		knownRate: rate.NewLimiter(queriesPerSecond, queryBurst), newRate: rate.NewLimiter(queriesPerSecond, queryBurst),
	}
	q.stored = map[string]bool{}
	keys, _ := k.Storage.List(k.ctx, copies, false) // there may be none
	for _, key := range keys {
		q.stored[key] = true
	}
	k.queries = append(k.queries, q)
	return q, nil
}

// Failures counts the queries that got no good answer.
func (q *Query) Failures() int64 { return q.failures.Load() }

func (q *Query) find(entityID string) *queried {
	found, _ := q.entities.Load(entityID)
	e, _ := found.(*queried)
	return e
}

// Keys implements exchange.KeySource. Only a request renews an answer, so an
// overdue one may be days old: it serves only if the service does not reply.
func (q *Query) Keys(entityID string, now time.Time) ([]validate.Key, error) {
	e := q.find(entityID)
	switch {
	case !askable(entityID), e != nil && now.UnixNano() < e.absentUntil.Load():
		return nil, fmt.Errorf("%w: %.200q is not known to %s", validate.ErrUnknownIssuer, entityID, q.Name)
	case e == nil:
		return nil, fmt.Errorf("%s has not been asked for %.200q, because too many new entities were", q.Name, entityID)
	}
	if e.Document() != nil && e.isDue(now) && q.knownRate.AllowN(now, 1) {
		e.due.Store(now.Add(queryTimeout).UnixNano())
		if e.Err() == nil {
			e.recheckUntil.Store(now.Add(recheckWait).UnixNano())
		}
		e.start()
	}
	if e.rechecking(now) && e.joinRunning() != nil {
		return nil, fmt.Errorf("%s is being asked again for %.200q", q.Name, entityID)
	}
	return e.Keys(entityID, now)
}

func (e *queried) rechecking(now time.Time) bool { return now.UnixNano() < e.recheckUntil.Load() }

// askable keeps out what would not stay one segment of the path.
func askable(entityID string) bool {
	return len(entityID) <= maxEntityID && strings.Trim(entityID, ".") != ""
}

// Refresh implements exchange.KeySource.
func (q *Query) Refresh(entityID string) <-chan struct{} {
	q.mu.Lock()
	defer q.mu.Unlock()
	now, e := q.keeper.Now(), q.find(entityID)
	if e == nil {
		e = q.newEntity(entityID)
		limiter := q.newRate
		if q.stored[e.remote.storageKey()] {
			limiter = q.knownRate // known before a reload or a restart
		}
		if !askable(entityID) || !limiter.AllowN(now, 1) {
			return nil
		}
		q.entities.Store(entityID, e)
		q.unknown = q.evict(append(q.unknown, entityID), maxUnknown, false)
		return e.start()
	}
	if running := e.joinRunning(); running != nil {
		return running
	}
	if e.rechecking(now) {
		done := make(chan struct{}) // it ended between Keys and now
		close(done)
		return done
	}
	if e.Document() != nil && e.mayRefreshEarly(now) && q.knownRate.AllowN(now, 1) {
		return e.Refresh(entityID)
	}
	if e.Document() == nil && e.isDue(now) && q.newRate.AllowN(now, 1) {
		return e.start()
	}
	return nil
}

// evict drops the oldest of a list that is too long, unless it has since moved
// to the other list.
func (q *Query) evict(ids []string, limit int, known bool) []string {
	if len(ids) <= limit {
		return ids
	}
	if e := q.find(ids[0]); e != nil && (known || e.Document() == nil) {
		q.entities.Delete(ids[0])
	}
	return ids[1:]
}

func (q *Query) newEntity(id string) *queried {
	// The ID becomes one escaped segment, so it chooses neither host nor path.
	base, query, _ := strings.Cut(q.spec.Location, "?")
	base = strings.TrimSuffix(strings.TrimSuffix(base, "/"), "/entities")
	address := strings.TrimSuffix(base+"/entities/"+strings.ReplaceAll(url.QueryEscape(id), "+", "%20")+"?"+query, "?")
	e := &queried{query: q, id: id, remote: remoteOrigin{
		keeper: q.keeper, client: q.client, url: address, limit: maxReply, timeout: queryTimeout, query: true,
	}}
	e.Name, e.keeper, e.origin, e.interval, e.minRefreshGap = q.Name, q.keeper, e, q.spec.interval, minRefreshGapIssuer
	e.parse = func(data []byte) (*metadata.Document, error) {
		document, err := metadata.Parse(data, q.signers, q.keeper.Now())
		if err != nil {
			q.failures.Add(1)
			return nil, err
		}
		entity, found := document.Entities[id]
		if !found {
			// An SP, or an answer about someone else: neither is this IdP.
			e.withdraw()
			return nil, errNoSuchEntity
		}
		document.Entities = map[string]metadata.Entity{id: entity}
		e.promoted.Do(e.promote)
		return document, nil
	}
	return e
}

func (e *queried) promote() {
	q := e.query
	q.mu.Lock()
	defer q.mu.Unlock()
	q.entities.Store(e.id, e)
	q.known = q.evict(append(q.known, e.id), maxKnown, true)
}

// fetch implements origin. A 404 withdraws the entity; after any other failure
// the stored copy stands in.
func (e *queried) fetch(ctx context.Context) ([]byte, func(), error) {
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
	if e.document.Store(nil); !e.keeper.ReadOnly {
		_ = e.keeper.Storage.Delete(e.keeper.ctx, e.remote.storageKey()) // there is seldom one
	}
}
