package samltest

import (
	"sync"
	"time"
	"unsafe"
)

// Clock starts at Noon. Like time.Now, it gives times with a wall and a monotonic reading.
type Clock struct {
	mu  sync.Mutex
	now time.Time
}

// NewClock returns one that stands still until it is told otherwise.
func NewClock() *Clock {
	now := time.Now()
	return &Clock{now: now.Add(Noon().Sub(now))}
}

// Now is for whatever takes a clock.
func (c *Clock) Now() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.now
}

// Wait lets time pass.
func (c *Clock) Wait(d time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.now = c.now.Add(d)
}

// Step sets the wall clock forward or back, as an operator or NTP would. No time passes.
func (c *Clock) Step(d time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	stepped := c.now.Add(d)
	// Package time has no way to move one reading alone. The second word of a Time is the monotonic one.
	(*[2]int64)(unsafe.Pointer(&stepped))[1] -= int64(d) //nolint:gosec // Only in tests, and checked below.
	if stepped.Sub(c.now) != 0 || stepped.Round(0).Sub(c.now) != d {
		panic("samltest: time.Time has another layout in this Go")
	}
	c.now = stepped
}
