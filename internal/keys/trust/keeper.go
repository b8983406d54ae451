package trust

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/metadata"
)

const (
	defaultRefresh = time.Hour
	pollInterval   = 200 * time.Millisecond
	// The least time between two refreshes that callers can cause.
	minRefreshGapFile       = 100 * time.Millisecond
	minRefreshGapIssuer     = 30 * time.Second
	minRefreshGapFederation = 5 * time.Minute
)

// Env is what a Keeper needs from outside.
type Env struct {
	Now     func() time.Time
	Log     *zap.Logger
	Storage Storage
	// ReadOnly reads stored copies but writes none.
	ReadOnly bool
}

// Spec says where some metadata is, and what is asked of it.
type Spec struct {
	Location                  Location
	SignedBy, CA              []Location
	AcceptSHA1, AcceptRSA1024 bool // in the signature of SignedBy
	Refresh                   time.Duration
}

// Keeper owns the sources of one site. They are all added before Run or Fetch.
type Keeper struct {
	Env
	ctx     context.Context
	sources []*Source
	shared  map[string]*Source
	queries []*Query
}

// NewKeeper returns a Keeper whose work ends with ctx.
func NewKeeper(ctx context.Context, env Env) *Keeper {
	return &Keeper{Env: env, ctx: ctx, shared: map[string]*Source{}}
}

// Sources returns every file and URL.
func (k *Keeper) Sources() []*Source { return k.sources }

// Queries returns every Metadata Query service.
func (k *Keeper) Queries() []*Query { return k.queries }

// Certificates reads a file of certificates, which hold for any entity ID.
func (k *Keeper) Certificates(file Location) (*Source, error) {
	return k.once("certificates "+file.value, func(s *Source) error {
		s.wanted = []string{anyEntity}
		s.parse = func(data []byte) (*metadata.Document, error) {
			entity, err := metadata.FromCertificates(data)
			return &metadata.Document{Entities: map[string]metadata.Entity{anyEntity: entity}}, err
		}
		return k.fromFile(s, file)
	})
}

// Metadata adds the metadata of an issuer or, with an empty entityID, of a
// federation. A file is read now. A URL is not fetched yet, but its stored copy
// is restored.
func (k *Keeper) Metadata(spec Spec, entityID string) (*Source, error) {
	s, err := k.once(fmt.Sprintf("%#v %t", spec, entityID == ""), func(s *Source) error {
		signers, roots, err := spec.readFiles(k.Log)
		if err != nil {
			return err
		}
		s.parse = func(data []byte) (*metadata.Document, error) { return metadata.Parse(data, signers, k.Now()) }
		if !spec.Location.IsURL() {
			return k.fromFile(s, spec.Location)
		}
		origin := &remoteOrigin{
			keeper: k, client: newClient(roots, len(signers.Keys) > 0, false),
			url: spec.Location.value, service: spec.Location, limit: maxMetadata, timeout: fetchTimeout,
		}
		s.location, s.origin, s.interval, s.minRefreshGap = spec.Location, origin, spec.interval, minRefreshGapIssuer
		if entityID == "" {
			s.minRefreshGap = minRefreshGapFederation
		}
		origin.restore(s)
		return nil
	})
	if err != nil || entityID == "" {
		return s, err
	}
	s.wanted = append(s.wanted, entityID)
	if document := s.Document(); document != nil && !spec.Location.IsURL() {
		// A skipped member or an authority is logged, but must not keep Caddy from starting.
		_, skipped := document.Skips(entityID)
		if entity, found := document.Entities[entityID]; !found && !skipped {
			return nil, document.Missing(entityID)
		} else if why := errors.Join(entity.Notes...); found && len(entity.Keys) == 0 && !errors.Is(why, metadata.ErrAuthority) {
			return nil, entity.NoKey(entityID)
		}
	}
	return s, nil
}

func (spec Spec) interval() time.Duration { return cmp.Or(spec.Refresh, defaultRefresh) }

// once lets issuers that name the same thing share one Source.
func (k *Keeper) once(identity string, setUp func(*Source) error) (*Source, error) {
	if s := k.shared[identity]; s != nil {
		return s, nil
	}
	s := &Source{keeper: k}
	if err := setUp(s); err != nil {
		return nil, err
	}
	k.shared[identity], k.sources = s, append(k.sources, s)
	return s, nil
}

func (k *Keeper) fromFile(s *Source, file Location) error {
	s.location, s.origin, s.minRefreshGap = file, &fileOrigin{location: file, now: k.Now}, minRefreshGapFile
	s.interval = func() time.Duration { return filePollInterval }
	err := s.load()
	if err == nil {
		s.update(func(next *snapshot) { next.refreshed = new(k.Now().UTC()) })
	}
	// Time alone must not keep Caddy from restarting.
	if errors.Is(err, errExpired) {
		s.settle(err)
		return nil
	}
	return err
}

// Warn logs the certificates and metadata that are about to expire.
func (k *Keeper) Warn() {
	now := k.Now()
	for _, s := range k.sources {
		s.warn(now)
	}
}

// Fetch refreshes every source once, and waits.
func (k *Keeper) Fetch() {
	var pending []<-chan struct{}
	for _, s := range k.sources {
		pending = append(pending, s.start())
	}
	for _, done := range pending {
		<-done
	}
}

// Run refreshes each source when it is due, until the Keeper's context ends.
func (k *Keeper) Run() {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for {
		now := k.Now()
		for _, s := range k.sources {
			if s.isDue(now) {
				s.start()
			}
			s.warn(now)
		}
		select {
		case <-k.ctx.Done():
			return
		case <-ticker.C:
		}
	}
}
