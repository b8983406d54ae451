package exchange

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// smallBody is what any request may hold without asking: room for an
	// assertion with 300 groups. Ordinary requests never wait for a large one.
	smallBody = 64 << 10
	// largeBodyBytes is shared by all the bodies above that size.
	largeBodyBytes = 16 << 20
	minLargeBodies = 4
	// verifyingBytes bounds the encoded assertions that are XML trees at one
	// time, the small and the large each. A tree can take 50 times the room of its text.
	verifyingBytes = 1 << 20
	// patience is how long a request waits for room before it gets a 503.
	patience = 2 * time.Second
)

// capacity bounds the memory of requests in flight.
type capacity struct {
	verifyingSmall, verifyingLarge *semaphore.Weighted

	mu      sync.Mutex
	free    int // slots for large bodies
	waiting []chan struct{}
}

func newCapacity(maxBody int64) *capacity {
	return &capacity{
		verifyingSmall: semaphore.NewWeighted(verifyingBytes), verifyingLarge: semaphore.NewWeighted(verifyingBytes),
		free: int(max(largeBodyBytes/maxBody, minLargeBodies)),
	}
}

func busy() *refusal {
	return unavailable.refuse(overloaded, "the server is busy; try again")
}

// takeSlot waits for room for a large body. The newest waiter is served first,
// so that a backlog of stalled senders does not stand before a live one.
func (c *capacity) takeSlot(ctx context.Context) bool {
	c.mu.Lock()
	if c.free > 0 {
		c.free--
		c.mu.Unlock()
		return true
	}
	turn := make(chan struct{})
	c.waiting = append(c.waiting, turn)
	c.mu.Unlock()

	select {
	case <-turn:
	case <-ctx.Done():
	case <-time.After(patience):
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	place := slices.Index(c.waiting, turn)
	if place >= 0 {
		c.waiting = slices.Delete(c.waiting, place, place+1)
	}
	return place < 0
}

func (c *capacity) returnSlot() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if last := len(c.waiting) - 1; last >= 0 {
		close(c.waiting[last])
		c.waiting = c.waiting[:last]
	} else {
		c.free++
	}
}

func (c *capacity) contended() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.waiting) > 0
}

// whileVerifying runs work once there is room for an assertion of this size.
func (c *capacity) whileVerifying(ctx context.Context, size int, work func()) bool {
	weight, room := int64(min(size, verifyingBytes)), c.verifyingSmall
	if size > smallBody {
		room = c.verifyingLarge
	}
	acquire := func(ctx context.Context) error { return room.Acquire(ctx, weight) }
	if !room.TryAcquire(weight) && withTimeout(ctx, patience, acquire) != nil {
		return false
	}
	defer room.Release(weight)
	work()
	return true
}
