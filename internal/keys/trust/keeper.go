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
	// Unsaved, unless nil, is shared with the Keepers before and after a reload.
	Unsaved *Unsaved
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
	env.Unsaved = cmp.Or(env.Unsaved, &Unsaved{})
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
			if err != nil {
				return nil, err
			}
			return &metadata.Document{Entities: map[string]metadata.Entity{anyEntity: entity}}, nil
		}
		return k.fromFile(s, file)
	})
}

// Metadata adds the metadata of an issuer or, with an empty entityID, of a
// federation. A file is read now. A URL is not fetched yet, but its stored copy
// is restored.
func (k *Keeper) Metadata(spec Spec, entityID string) (*Source, error) {
	isFederation := entityID == ""
	identity := fmt.Sprintf("%#v %t", spec, isFederation)
	s, err := k.once(identity, func(s *Source) error { return k.setUpMetadata(s, spec, isFederation) })
	if err != nil {
		return nil, err
	}
	if isFederation {
		return s, nil
	}
	s.wanted = append(s.wanted, entityID)
	document := s.Document()
	if document == nil || s.current().gone || spec.Location.IsURL() {
		return s, nil
	}
	if err := checkIssuer(document, entityID); err != nil {
		return nil, err
	}
	return s, nil
}

func (k *Keeper) setUpMetadata(s *Source, spec Spec, isFederation bool) error {
	signers, roots, err := spec.readFiles(k.Log)
	if err != nil {
		return err
	}
	s.parse = func(data []byte) (*metadata.Document, error) { return metadata.Parse(data, signers, k.Now()) }
	if !spec.Location.IsURL() {
		return k.fromFile(s, spec.Location)
	}
	signed := len(signers.Keys) > 0
	origin := &remoteOrigin{
		keeper:  k,
		client:  newClient(roots, signed, false),
		service: spec.Location,
		url:     spec.Location.value,
		limit:   maxMetadata,
		timeout: fetchTimeout,
	}
	s.location = spec.Location
	s.origin = origin
	s.interval = spec.interval
	s.minRefreshGap = minRefreshGapIssuer
	if isFederation {
		s.minRefreshGap = minRefreshGapFederation
	}
	origin.restore(s)
	return nil
}

// checkIssuer refuses at load a file that lacks the issuer, or has no key for the
// issuer. A skipped member, or an authority's certificate that is left out, is
// only logged: neither may keep Caddy from starting.
func checkIssuer(document *metadata.Document, entityID string) error {
	entity, found := document.Entities[entityID]
	if !found {
		if _, skipped := document.Skips(entityID); skipped {
			return nil
		}
		return document.Missing(entityID)
	}
	if len(entity.Keys) > 0 {
		return nil
	}
	if errors.Is(errors.Join(entity.Notes...), metadata.ErrAuthority) {
		return nil
	}
	return entity.NoKey(entityID)
}

func (spec Spec) interval() time.Duration { return cmp.Or(spec.Refresh, defaultRefresh) }

// once lets issuers that name the same thing share one Source.
func (k *Keeper) once(identity string, setUp func(*Source) error) (*Source, error) {
	if s, found := k.shared[identity]; found {
		return s, nil
	}
	s := &Source{keeper: k}
	if err := setUp(s); err != nil {
		return nil, err
	}
	k.shared[identity] = s
	k.sources = append(k.sources, s)
	return s, nil
}

func (k *Keeper) fromFile(s *Source, file Location) error {
	s.location = file
	s.origin = &fileOrigin{location: file, now: k.Now}
	s.interval = func() time.Duration { return filePollInterval }
	s.minRefreshGap = minRefreshGapFile
	err := s.load()
	if errors.Is(err, errExpired) {
		// Time alone must not keep Caddy from restarting. The source starts without keys.
		s.settle(err)
		return nil
	}
	if errors.Is(err, errGone) {
		// Emptying a file cuts its owner off, and must not stop everyone else at the next start.
		s.update(func(next *snapshot) { next.failure = err })
		k.Log.Warn("a file of keys or metadata is empty, so nobody is trusted by it until it has some again",
			zap.Stringer("source", file))
		return nil
	}
	if err != nil {
		return err
	}
	s.update(func(next *snapshot) { next.refreshed = k.Now() })
	return nil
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

// Run refreshes each source that is due, until the Keeper's context ends.
func (k *Keeper) Run() {
	go k.keepSaving()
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
