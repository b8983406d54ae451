// Package replay makes one assertion buy at most one token. A [Store] offers
// one atomic claim on (issuer, assertion ID): in a file, in memory or in Redis.
package replay

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"
	"time"
)

// DefaultTimeout is how long a request waits for a Store, unless configured otherwise.
const DefaultTimeout = 2 * time.Second

// Store remembers which assertions have been spent. It is safe for concurrent use.
type Store interface {
	// Claim takes all the entries of c, or none. An entry that is not free gives
	// a [*SpentError]. After any other error nothing is known: issue no token.
	// Repeating the same Claim is harmless.
	Claim(ctx context.Context, c *Claim) error
	// Release frees the entries that c itself holds, and no others.
	Release(ctx context.Context, c *Claim) error
	// Check reaches the store now, and reports what is wrong with it.
	Check(ctx context.Context) error
	// Close ends the use of the store.
	Close() error
}

// Entry identifies an assertion.
type Entry struct {
	Issuer, ID string
	// Expires is the last instant at which the assertion could be valid, skew aside.
	Expires time.Time
}

// Claim is one request's hold on its assertions. Only [NewClaim] makes a Claim
// that a Store will take.
type Claim struct {
	now   time.Time
	skew  time.Duration
	owner owner
	items []item
}

// NewClaim returns a claim, made at now by a server that honours assertions
// for skew past their expiry. An entry given twice counts once.
func NewClaim(now time.Time, skew time.Duration, entries ...Entry) *Claim {
	c := &Claim{now: now, skew: skew}
	_, _ = rand.Read(c.owner[:]) // never fails
	for index, entry := range entries {
		roundedUp := entry.Expires.Add(time.Second - 1).Unix()
		next := item{index: index, key: keyOf(entry), expires: roundedUp}
		same := slices.IndexFunc(c.items, func(i item) bool { return i.key == next.key })
		if same >= 0 {
			c.items[same].expires = max(c.items[same].expires, next.expires)
		} else {
			c.items = append(c.items, next)
		}
	}
	return c
}

// isZero reports whether c did not come from NewClaim, which gives each claim an owner.
// Such a claim has no entries, so a store that took it would say yes and record nothing.
func (c *Claim) isZero() bool { return c == nil || c.owner == owner{} }

// SpentError says that an entry cannot be claimed.
type SpentError struct {
	// Index is the entry's place among those given to NewClaim.
	Index int
	// Forgotten means that the entry expired so long ago that the store no
	// longer knows whether it was used. A raised skew or a clock that was set
	// back can make such an assertion look valid again.
	Forgotten bool
	// WrongClockUntil, unless zero, is the time in the future up to which the store has
	// forgotten. The fault is then the clock's, and the entry may well be new.
	WrongClockUntil time.Time
}

func (e *SpentError) Error() string {
	if !e.WrongClockUntil.IsZero() {
		return "the clock is behind, or was ahead: the replay store has forgotten the assertions that expire up to " +
			e.WrongClockUntil.UTC().Format(time.RFC3339) + ", and cannot tell whether one is new; " +
			"correct the clock and wait until then, " +
			"or else stop Caddy, and start it with any replay file moved away " + safeWait
	}
	if e.Forgotten {
		return "the assertion expired too long ago for the replay store to know whether it was used"
	}
	return "the assertion has been used before"
}

// safeWait is how long it takes for every assertion that was used to expire.
const safeWait = "once `max_lifetime` and `clock_skew` have passed since the last token"

var (
	errClosed    = errors.New("the replay store is closed")
	errZeroClaim = errors.New("the claim was not made by NewClaim")
)

// owner tells one claim from another on the same entry.
type owner [8]byte

// key has one size however long an ID is, and shows nobody's name.
type key [16]byte

type item struct {
	index   int
	key     key
	expires int64 // Unix seconds, rounded up
}

// keyOf is part of every stored format. The issuer's length is hashed too, so that
// the issuer "a" cannot use the ID "bc" to spend the ID "c" of the issuer "ab".
func keyOf(entry Entry) key {
	text := binary.BigEndian.AppendUint64(make([]byte, 0, 192), uint64(len(entry.Issuer)))
	text = append(text, entry.Issuer...)
	text = append(text, entry.ID...)
	sum := sha256.Sum256(text)
	return key(sum[:len(key{})])
}
