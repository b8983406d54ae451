package exchange

import (
	"golang.org/x/sync/semaphore"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/hint"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/verify"
)

// For the tests in package exchange_test.
const (
	VerifyingBytes = verify.RoomBytes
	OverflowNote   = hint.Overflow
)

func (x *Exchange) VerifyingRoom() (small, large *semaphore.Weighted) {
	return x.verifyingRoom.Small, x.verifyingRoom.Large
}

func (x *Exchange) SetMode(mode handoff.Mode) { x.mode = mode }
