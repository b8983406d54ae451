package form

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"
)

const (
	// SmallBody is what any request may hold without asking: room for an
	// assertion with 300 groups. Ordinary requests never wait for a large one.
	SmallBody = 64 << 10
	// MaxRoomWait is how long a request waits for room before it gets a 503.
	MaxRoomWait = 2 * time.Second

	// largeBodyBytes is shared by all the bodies above SmallBody.
	largeBodyBytes = 16 << 20
	minLargeBodies = 4
	// maxContendedRead is how long a large body may take to arrive while others
	// wait for its slot. With nobody waiting, it may take as long as the server allows.
	maxContendedRead = 500 * time.Millisecond
)

// room bounds the memory of large bodies in flight.
type room struct {
	mu      sync.Mutex
	free    int // slots
	waiting []chan struct{}
}

func newRoom(maxBody int64) *room {
	return &room{free: int(max(largeBodyBytes/maxBody, minLargeBodies))}
}

// takeSlot waits for room for a large body. The newest waiter is served first,
// so that a backlog of stalled senders does not stand before a live one.
func (r *room) takeSlot(ctx context.Context) bool {
	r.mu.Lock()
	if r.free > 0 {
		r.free--
		r.mu.Unlock()
		return true
	}
	turn := make(chan struct{})
	r.waiting = append(r.waiting, turn)
	r.mu.Unlock()

	select {
	case <-turn:
	case <-ctx.Done():
	case <-time.After(MaxRoomWait):
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	place := slices.Index(r.waiting, turn)
	if place >= 0 {
		r.waiting = slices.Delete(r.waiting, place, place+1)
	}
	return place < 0
}

func (r *room) returnSlot() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if last := len(r.waiting) - 1; last >= 0 {
		close(r.waiting[last])
		r.waiting = r.waiting[:last]
	} else {
		r.free++
	}
}

func (r *room) contended() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.waiting) > 0
}

// evictIfSlow breaks off the reading of a body that keeps others waiting. The
// function that it returns ends the watch, and reports whether that happened.
func (r *room) evictIfSlow(w http.ResponseWriter) (evicted func() bool) {
	finished, verdict := make(chan struct{}), make(chan bool)
	go func() {
		ticker := time.NewTicker(maxContendedRead)
		defer ticker.Stop()
		for {
			select {
			case <-finished:
				verdict <- false
				return
			case <-ticker.C:
				if r.contended() && http.NewResponseController(w).SetReadDeadline(pastDeadline()) == nil {
					verdict <- true
					return
				}
			}
		}
	}()
	return func() bool {
		close(finished)
		return <-verdict
	}
}
