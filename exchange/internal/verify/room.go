package verify

import (
	"context"

	"golang.org/x/sync/semaphore"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/body"
)

// RoomBytes bounds the encoded assertions that are XML trees at one time,
// the small and the large each. A tree can take 50 times the room of its text.
const RoomBytes = 1 << 20

// Room bounds the memory of the assertions that are being verified.
// Small ones never wait for large ones.
type Room struct{ Small, Large *semaphore.Weighted }

// NewRoom returns an empty room.
func NewRoom() Room {
	return Room{semaphore.NewWeighted(RoomBytes), semaphore.NewWeighted(RoomBytes)}
}

// enter waits briefly for room for an assertion of this size.
func (r Room) enter(ctx context.Context, size int) (leave func(), admitted bool) {
	weight := int64(min(size, RoomBytes))
	room := r.Small
	if size > body.Small {
		room = r.Large
	}
	if !room.TryAcquire(weight) {
		ctx, cancel := context.WithTimeout(ctx, body.MaxRoomWait)
		defer cancel()
		if err := room.Acquire(ctx, weight); err != nil {
			return nil, false
		}
	}
	return func() { room.Release(weight) }, true
}
