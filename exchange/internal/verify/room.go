package verify

import (
	"context"

	"golang.org/x/sync/semaphore"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/body"
)

// verifyingBytes bounds the encoded assertions that are XML trees at one time,
// the small and the large each. A tree can take 50 times the room of its text.
const RoomBytes = 1 << 20

// verifyingRoom bounds the memory of the assertions that are being verified.
// Small ones never wait for large ones.
type Room struct{ Small, Large *semaphore.Weighted }

func NewRoom() Room {
	return Room{semaphore.NewWeighted(RoomBytes), semaphore.NewWeighted(RoomBytes)}
}

// enter waits briefly for room for an assertion of this size.
func (r Room) enter(ctx context.Context, size int) (leave func(), admitted bool) {
	weight, room := int64(min(size, RoomBytes)), r.Small
	if size > body.Small {
		room = r.Large
	}
	if !room.TryAcquire(weight) {
		ctx, cancel := context.WithTimeout(ctx, body.MaxRoomWait)
		defer cancel()
		if room.Acquire(ctx, weight) != nil {
			return nil, false
		}
	}
	return func() { room.Release(weight) }, true
}
