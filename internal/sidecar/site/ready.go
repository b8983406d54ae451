package site

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
)

// readyFor is how long an answer stands, so that callers cannot load the store.
const readyFor = time.Second

// readiness is the last answer. Those who ask during a check wait for its result.
type readiness struct {
	mu      sync.Mutex
	checked time.Time
	fault   error
}

// ready reports whether an issuer has a key and the replay store works. It logs
// each change, since a node that is not ready may get no request that would.
func (s *Site) ready() bool {
	r := &s.readiness
	r.mu.Lock()
	defer r.mu.Unlock()
	if age := s.env.Now().Sub(r.checked); age < 0 || age >= readyFor {
		fault := errors.New("no issuer has a key")
		if s.hasKey() {
			ctx, cancel := context.WithTimeout(context.Background(), cmp.Or(s.Config.ReplayTimeout, replay.DefaultTimeout))
			defer cancel()
			if fault = s.probeStore(ctx); errors.Is(fault, replay.ErrEviction) {
				fault = nil
			}
		}
		if fault != nil && r.fault == nil {
			s.env.Log.Error("not ready", zap.Error(fault))
		} else if fault == nil && r.fault != nil {
			s.env.Log.Info("ready again")
		}
		r.fault, r.checked = fault, s.env.Now()
	}
	return r.fault == nil
}

// hasKey looks at the clients' own keys only where there is no issuer. No key is
// missing if all are disabled, and cutting a partner off must not take the node away.
func (s *Site) hasKey() bool {
	now, onlyClients := s.env.Now(), len(s.options.Issuers)+len(s.options.Federations) == 0
	expected := slices.DeleteFunc(slices.Clone(s.Signers), func(signer Signer) bool {
		return signer.Disabled || signer.Kind == "client" && !onlyClients
	})
	return len(expected) == 0 || slices.ContainsFunc(expected, func(signer Signer) bool { return signer.hasKey(now) })
}

func (signer Signer) hasKey(now time.Time) bool {
	if signer.HasSecret || signer.Query != nil {
		return true
	}
	holds := func(entityID string) bool {
		for _, source := range signer.Sources {
			if keys, _ := source.Keys(entityID, now); len(keys) > 0 {
				return true
			}
		}
		return false
	}
	if signer.Kind != "federation" {
		return holds(signer.Name)
	}
	if document := signer.Sources[0].Document(); signer.Only == nil && document != nil {
		for id := range document.Entities {
			if exchange.CanFederate(id) && holds(id) {
				return true
			}
		}
	}
	return slices.ContainsFunc(signer.Only, holds)
}
