package replay

import "time"

// sweepPerClaim is more than the two entries that a claim adds, so sweeping keeps
// up, and is small enough that no claim waits long for its sweep.
const sweepPerClaim = 8

type record struct {
	expires  int64
	owner    owner
	position uint64 // in the log of a file
}

// table is where a ledger keeps its records.
type table interface {
	get(key) (record, bool)
	put(key, record) error
	remove(key, record) error
	// earliest returns the record that expires first.
	earliest() (key, record, bool)
}

// ledger holds the rules that the file and memory stores share. Its caller
// makes each call atomic.
type ledger struct {
	// horizon is the latest expiry ever swept. No entry that expires at or before
	// the horizon can be claimed. So the holder of a swept assertion cannot use it
	// again, even if the clock is set back or the skew is raised.
	horizon int64
	// skew is the largest of any claim so far, since sites with different skews may share a store.
	skew time.Duration
}

// admit reports why c cannot be written, if it cannot.
func (l *ledger) admit(t table, c *Claim) error {
	for _, item := range c.items {
		held, found := t.get(item.key)
		if found && held.owner != c.owner {
			return &SpentError{Index: item.index}
		}
		if item.expires <= l.horizon {
			return l.forgotten(item, c)
		}
	}
	return nil
}

// forgotten is the refusal of an entry behind the horizon. Only expired entries are
// swept, so a horizon in the future shows that the clock was ahead, or is behind now.
func (l *ledger) forgotten(i item, c *Claim) error {
	spent := &SpentError{Index: i.index, Forgotten: true}
	if horizon := time.Unix(l.horizon, 0); horizon.After(c.now) {
		spent.WrongClockUntil = horizon
	}
	return spent
}

func (l *ledger) write(t table, c *Claim) error {
	for _, item := range c.items {
		if err := t.put(item.key, record{expires: item.expires, owner: c.owner}); err != nil {
			return err
		}
	}
	return nil
}

func (l *ledger) release(t table, c *Claim) error {
	for _, item := range c.items {
		held, found := t.get(item.key)
		if !found || held.owner != c.owner {
			continue
		}
		if err := t.remove(item.key, held); err != nil {
			return err
		}
	}
	return nil
}

// cutoff is the expiry below which no entry was valid any more when c was made. Without a claim, it is zero.
func (l *ledger) cutoff(c *Claim) int64 {
	if c == nil {
		return 0
	}
	l.skew = max(l.skew, c.skew)
	return c.now.Add(-l.skew).Unix()
}

// sweep removes a few entries that were no longer valid when c was made.
func (l *ledger) sweep(t table, c *Claim) error {
	before := l.cutoff(c)
	for range sweepPerClaim {
		key, held, found := t.earliest()
		if !found || held.expires >= before {
			break
		}
		l.horizon = max(l.horizon, held.expires)
		if err := t.remove(key, held); err != nil {
			return err
		}
	}
	return nil
}
