package body

import (
	"context"
	"net/http"
	"sync/atomic"
	"time"
)

const (
	// Small is what any request may hold without asking: room for an
	// assertion with 300 groups. Ordinary requests never wait for a large one.
	Small = 64 << 10
	// MaxRoomWait is how long a request waits for room before it gets a 503.
	MaxRoomWait = 2 * time.Second

	// step is how much of a large body is paid for and read at a time. While
	// others wait, a sender must deliver a step in each stepTime.
	step     = 16 << 10
	stepTime = time.Second

	sharedBytes      = 32 << 20
	minReserveBytes  = 16 << 20
	minReserveBodies = 4
	retryInterval    = 20 * time.Millisecond
)

// budget bounds the bytes of large bodies in flight. A body pays for each step
// as it comes to it, so a sender holds no more than it has sent. That alone could
// fill the budget with halves of bodies, none of which can finish. So the top of
// the budget is a reserve, which a body gets only for all that it still needs.
type budget struct {
	shared, total int64
	held          atomic.Int64
	waiting       atomic.Int32
}

func newBudget(maxBody int64) *budget {
	return &budget{shared: sharedBytes, total: sharedBytes + max(minReserveBytes, minReserveBodies*maxBody)}
}

// tryTake takes bytes if that keeps the sum within a ceiling.
func (b *budget) tryTake(bytes, ceiling int64) bool {
	for {
		held := b.held.Load()
		if held+bytes > ceiling {
			return false
		}
		if b.held.CompareAndSwap(held, held+bytes) {
			return true
		}
	}
}

// share is one body's part of the budget.
type share struct {
	budget *budget
	bytes  atomic.Int64
	// idleTicks counts since the sender last delivered a step, or waited for us.
	idleTicks atomic.Int32
}

// grow adds the next bytes, or else all the rest. It reports whether there was room in time.
func (s *share) grow(ctx context.Context, next, rest int64) bool {
	if s.tryGrow(next, rest) {
		return true
	}
	s.budget.waiting.Add(1)
	defer s.budget.waiting.Add(-1)
	ctx, cancel := context.WithTimeout(ctx, MaxRoomWait)
	defer cancel()
	for !s.tryGrow(next, rest) {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(retryInterval):
		}
	}
	return true
}

func (s *share) tryGrow(next, rest int64) bool {
	s.progress()
	switch {
	case s.budget.tryTake(next, s.budget.shared):
		s.bytes.Add(next)
	case s.budget.tryTake(rest, s.budget.total):
		s.bytes.Add(rest)
	default:
		return false
	}
	return true
}

// shrinkTo gives back what the share has beyond bytes.
func (s *share) shrinkTo(bytes int64) {
	before := s.bytes.Swap(bytes)
	s.budget.held.Add(bytes - before)
}

func (s *share) progress() { s.idleTicks.Store(0) }

// cutOffIfSlow breaks off the reading if the sender is below the minimum rate
// while others wait. The function that it returns ends the watch, and reports
// whether that happened.
func (s *share) cutOffIfSlow(w http.ResponseWriter) (stop func() (cutOff bool)) {
	const ticksPerStep = 4
	finished := make(chan struct{})
	verdict := make(chan bool)
	go func() {
		ticker := time.NewTicker(stepTime / ticksPerStep)
		defer ticker.Stop()
		for cutOff := false; ; {
			select {
			case <-finished:
				verdict <- cutOff
				return
			case <-ticker.C:
				// Again at each tick, since Caddy sets a deadline of its own before each read.
				idleTicks := s.idleTicks.Add(1)
				if idleTicks > ticksPerStep && s.budget.waiting.Load() > 0 {
					cutOff = http.NewResponseController(w).SetReadDeadline(pastDeadline()) == nil
				}
			}
		}
	}()
	return func() bool {
		close(finished)
		return <-verdict
	}
}
