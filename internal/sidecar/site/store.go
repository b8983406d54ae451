package site

import (
	"cmp"
	"path/filepath"
	"strings"
	"time"

	"github.com/caddyserver/caddy/v2"
	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/config"
	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
)

const defaultMaxEntries = 1_000_000

// stores outlive a configuration. A reload provisions the new one before it
// cleans up the old, and both must see the same claims and hold the same lock.
var stores = caddy.NewUsagePool()

type pooled struct{ replay.Store }

func (p pooled) Destruct() error { return p.Close() }

// store is a site's hold on its replay store.
type store struct {
	replay.Store
	kind    string
	options *config.Replay
	release func() error
	// notices is nil unless the store is a file.
	notices <-chan replay.Notice
}

func openStore(v values, options *config.Replay) (*store, error) {
	s := &store{kind: cmp.Or(options.Store, "file"), options: options}
	switch s.kind {
	case "memory":
		return s, s.share("memory", func() replay.Store { return replay.NewMemory(s.maxEntries()) })
	case "redis":
		client, err := redisClient(v, options)
		if err != nil {
			return nil, err
		}
		s.Store = replay.NewRedis(client, cmp.Or(options.Prefix, "saml_bearer:"), options.Wait)
		s.release = s.Close
		return s, nil
	}
	path, err := config.Expand(options.Path)
	if err != nil {
		return nil, err
	}
	if path, err = filepath.Abs(cmp.Or(path, filepath.Join(caddy.AppDataDir(), "saml_bearer", "replay.db"))); err != nil {
		return nil, err
	}
	path = pooledName(followLinks(path))
	if err := s.share(fileKey(path), func() replay.Store { return replay.NewFile(path) }); err != nil {
		return nil, err
	}
	s.notices = s.Store.(*replay.File).Notices()
	if config.HasPlaceholder(options.Path) {
		s.Store = renamed{s.Store, strings.NewReplacer(path, options.Path, "mkdir "+filepath.Dir(path), "making its directory")}
	}
	return s, nil
}

func (s *store) maxEntries() int { return cmp.Or(s.options.MaxEntries, defaultMaxEntries) }

func (s *store) share(key any, create func() replay.Store) error {
	shared, _, err := stores.LoadOrNew(key, func() (caddy.Destructor, error) { return pooled{create()}, nil })
	if err != nil {
		return err
	}
	s.Store = shared.(pooled).Store
	s.release = func() error {
		_, err := stores.Delete(key)
		return err
	}
	return nil
}

func (s *store) warn(log *zap.Logger, skew time.Duration) {
	if s.kind == "redis" && skew > replay.RedisMaxSkew {
		log.Warn("with `replay redis`, an assertion is refused once it has been expired for this long, whatever `clock_skew` says",
			zap.Stringer("limit", replay.RedisMaxSkew))
	}
}

// start applies what a configuration that fails to load must not change.
func (s *store) start() {
	if memory, ok := s.Store.(*replay.Memory); ok {
		memory.SetLimit(s.maxEntries())
	}
}
