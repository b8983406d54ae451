package trust

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/metadata"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

const (
	// maxEntityID is the limit of SAML core §8.3.6.
	maxEntityID  = 1024
	maxReply     = 4 << 20
	queryTimeout = 5 * time.Second

	// Unauthenticated callers choose the entities, so what they can cause is bounded. Known
	// and unknown entities have their own room and rate: a flood of invented names
	// neither evicts a real IdP nor keeps its keys from being refreshed.
	maxKnown         = 10000
	maxUnknown       = 1000
	negativeCacheTTL = time.Minute
	queriesPerSecond = 5
	queryBurst       = 20
	// Requests wait for the renewal of an overdue answer only if they come within recheckWait of its start.
	recheckWait = 2 * time.Second
)

// Query looks entities up on demand at a Metadata Query service.
type Query struct {
	// Expected, unless nil, reports whether an entity is known from elsewhere.
	// Questions about such entities have a rate that invented names cannot use up.
	Expected func(entityID string) bool

	keeper   *Keeper
	spec     Spec
	signers  metadata.Signers
	client   *http.Client
	failures atomic.Int64

	entities                         sync.Map // entity ID → *queried
	knownRate, expectedRate, newRate *rate.Limiter

	// mu guards the fields below. It is taken before the mutex of any entity.
	mu             sync.Mutex
	known, unknown []string        // oldest first
	stored         map[string]bool // the copies that were in storage at the start, and are still to be read
}

// Query adds a Metadata Query service.
func (k *Keeper) Query(spec Spec) (*Query, error) {
	signers, roots, err := spec.readFiles(k.Log)
	if err != nil {
		return nil, err
	}
	limiter := func() *rate.Limiter { return rate.NewLimiter(queriesPerSecond, queryBurst) }
	q := &Query{
		keeper:       k,
		spec:         spec,
		signers:      signers,
		client:       newClient(roots, true, true),
		knownRate:    limiter(),
		expectedRate: limiter(),
		newRate:      limiter(),
		stored:       map[string]bool{},
	}
	keys, _ := k.Storage.List(k.ctx, copies, false) // there may be none
	for _, key := range keys {
		q.stored[key] = true
	}
	k.Unsaved.mu.Lock()
	defer k.Unsaved.mu.Unlock()
	for key, c := range k.Unsaved.changes {
		q.stored[key] = c.data != nil
	}
	k.queries = append(k.queries, q)
	return q, nil
}

// Name is the service's URL, without its credentials and query.
func (q *Query) Name() string { return q.spec.Location.Label() }

// Failures counts the queries that got no good answer.
func (q *Query) Failures() int64 { return q.failures.Load() }

func (q *Query) find(entityID string) *queried {
	found, _ := q.entities.Load(entityID)
	e, _ := found.(*queried)
	return e
}

// Lists reports whether there is a copy of the entity. It causes no query.
func (q *Query) Lists(entityID string) bool {
	e := q.find(entityID)
	return e != nil && e.Document() != nil
}

// Keys implements keys.Source.
func (q *Query) Keys(entityID string, now time.Time) ([]validate.Key, error) {
	entity, err := q.entity(entityID, now)
	return entity.Keys, err
}

// Member implements keys.MemberSource. One answer cannot show that the
// federation uses no domains, so they are always checked.
func (q *Query) Member(entityID string, now time.Time) (keys.Member, error) {
	entity, err := q.entity(entityID, now)
	return memberOf(entity), err
}

func (q *Query) entity(entityID string, now time.Time) (metadata.Entity, error) {
	var none metadata.Entity
	service := q.spec.Location
	e := q.find(entityID)
	denied := e != nil && e.absent(now)
	if denied || !askable(entityID) {
		return none, fmt.Errorf("%w: %.200q is not known to %s", validate.ErrUnknownIssuer, entityID, service)
	}
	if e == nil {
		return none, fmt.Errorf("%s has not been asked for %.200q, because too many new entities were: %w",
			service, entityID, keys.ErrNewEntity)
	}
	if e.overdue(e.current(), now) && q.knownRate.AllowN(now, 1) {
		e.recheck(now)
	}
	if e.rechecking(now) && e.joinRunning() != nil {
		return none, fmt.Errorf("%s is being asked again for %.200q", service, entityID)
	}
	held := e.current()
	entity, err := e.entityIn(held, entityID, now)
	if err == nil {
		return entity, nil
	}
	unconfirmed := held.failure != nil || e.overdue(held, now)
	if unconfirmed && errors.Is(err, validate.ErrUnknownIssuer) {
		// Our copy has expired, but the service has not said that the entity is gone.
		return none, fmt.Errorf("the copy of %.200q has expired, and %s has not renewed it", entityID, service)
	}
	if !e.seen.Load() {
		return none, fmt.Errorf("%w; %w", err, keys.ErrNewEntity)
	}
	return none, err
}

// askable reports whether an entity ID, which any caller can choose, may go into a query.
func askable(entityID string) bool {
	if len(entityID) > maxEntityID {
		return false
	}
	// An empty ID, "." or ".." would not stay one segment of the path.
	if strings.Trim(entityID, ".") == "" {
		return false
	}
	// The protocol reads a brace as a transformed ID, such as {sha1} and another entity's hash.
	return !strings.HasPrefix(entityID, "{")
}

// Refresh implements keys.Source.
func (q *Query) Refresh(entityID string) <-chan struct{} {
	q.mu.Lock()
	defer q.mu.Unlock()
	now := q.keeper.Now()
	e := q.find(entityID)
	if e == nil {
		return q.add(entityID, now)
	}
	running := e.joinRunning()
	if running != nil {
		return running
	}
	if e.rechecking(now) || e.absent(now) {
		// The query ended after the caller's call of Keys, so the caller should look again.
		done := make(chan struct{})
		close(done)
		return done
	}
	held := e.current()
	if held.document != nil {
		if !e.mayRefreshEarly(now) || !q.knownRate.AllowN(now, 1) {
			return nil
		}
		return e.Refresh(entityID)
	}
	if !held.isDue(now) || !q.rateFor(e).AllowN(now, 1) {
		return nil
	}
	return e.start()
}

// add begins to look for an entity: in storage if there is a copy, which needs no
// query, and otherwise at the service. The caller holds q.mu.
func (q *Query) add(entityID string, now time.Time) <-chan struct{} {
	if !askable(entityID) {
		return nil
	}
	e := q.newEntity(entityID)
	key := e.remote.storageKey()
	if q.stored[key] {
		delete(q.stored, key)
		e.seen.Store(true)
		e.restoreFirst = !q.keeper.ReadOnly // a command wants today's answer
	} else if !q.rateFor(e).AllowN(now, 1) {
		return nil
	}
	q.entities.Store(entityID, e)
	q.unknown = append(q.unknown, entityID)
	q.unknown = q.evict(q.unknown, maxUnknown, false)
	return e.start()
}

// rateFor returns the limit on asking for an entity of which we hold nothing.
func (q *Query) rateFor(e *queried) *rate.Limiter {
	if e.seen.Load() || q.Expected != nil && q.Expected(e.id) {
		return q.expectedRate
	}
	return q.newRate
}

// promote counts an entity among the known, once the service has vouched for the entity.
func (q *Query) promote(e *queried) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.entities.Store(e.id, e)
	q.known = append(q.known, e.id)
	q.known = q.evict(q.known, maxKnown, true)
}

// evict drops the oldest ID of a list that is too long, and forgets that entity.
// An entity that leaves the unknown list is kept if it has a document, since the
// known list then has the entity too. The caller holds q.mu.
func (q *Query) evict(ids []string, limit int, known bool) []string {
	if len(ids) <= limit {
		return ids
	}
	oldest := ids[0]
	if known || !q.Lists(oldest) {
		q.entities.Delete(oldest)
	}
	return ids[1:]
}

var _ keys.MemberSource = (*Query)(nil)
