package exchange

import (
	"golang.org/x/sync/semaphore"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
)

// For the tests in package exchange_test.
const (
	VerifyingBytes = verifyingBytes
	OverflowNote   = overflowNote
)

func (x *Exchange) VerifyingRoom() (small, large *semaphore.Weighted) {
	return x.verifyingRoom.small, x.verifyingRoom.large
}

func (x *Exchange) SetMode(mode handoff.Mode) { x.mode = mode }
