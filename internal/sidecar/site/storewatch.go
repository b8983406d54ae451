package site

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
)

// probeStore makes a claim and gives it back, since only that finds a full disk or store.
// The claim expires now, so that it also finds a store that has forgotten the present.
func (s *Site) probeStore(ctx context.Context) error {
	if s.store.kind == "redis" {
		return s.store.Check(ctx) // which makes one at each master
	}
	now := s.env.Now()
	probe := replay.NewClaim(now, s.Config.LargestSkew(), replay.Entry{ID: rand.Text(), Expires: now.Add(time.Second)})
	if err := s.store.Claim(ctx, probe); err != nil {
		return err
	}
	return s.store.Release(ctx, probe)
}

// watchStore tells the operator of a store's trouble before the first request does.
func (s *Site) watchStore(ctx context.Context) {
	for {
		again := time.Hour
		if err := s.examineStore(ctx); err != nil && ctx.Err() == nil {
			s.env.Log.Error("the replay store is not available, so assertions get 503 until it is", zap.Error(err))
			again = 30 * time.Second
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(again):
		}
	}
}

// examineStore returns an error if the store does not work, and warns if it may forget.
func (s *Site) examineStore(ctx context.Context) error {
	const mayForget = "the replay store may lose entries"
	server, isRedis := s.store.Store.(*replay.Redis)
	timeout := time.Minute // A large file takes long to open.
	if isRedis {
		timeout = cmp.Or(s.Config.ReplayTimeout, replay.DefaultTimeout)
	}
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	err := s.probeStore(limited)
	if errors.Is(err, replay.ErrEviction) {
		s.env.Log.Warn(mayForget, zap.Error(err))
	} else if err != nil || !isRedis {
		return err
	}
	for _, doubt := range server.Doubts(limited) {
		if ctx.Err() == nil {
			s.env.Log.Warn(mayForget, zap.String("error", doubt))
		}
	}
	return nil
}

// logNotices reports what happens to a replay file.
func (s *Site) logNotices(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case notice := <-s.store.notices:
			level := zap.InfoLevel
			if notice.Warning {
				level = zap.WarnLevel
			}
			s.env.Log.Log(level, notice.Text, zap.String("file", cmp.Or(s.store.options.Path, "saml_bearer/replay.db")))
		}
	}
}
