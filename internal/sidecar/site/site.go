// Package site turns the handler's options into a working exchange: it expands
// placeholders, reads keys, and opens the replay store.
package site

import (
	"cmp"
	"context"
	"time"

	"github.com/caddyserver/certmagic"
	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/config"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/trust"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
)

const (
	defaultClockSkew   = 2 * time.Minute
	defaultMaxLifetime = 2 * time.Hour
)

// purpose is what a site is built for.
type purpose int

const (
	serving purpose = iota
	judging
	listing
)

// Env is what a site needs from outside.
type Env struct {
	Now     func() time.Time
	Log     *zap.Logger
	Storage certmagic.Storage
	// Unsaved may be nil. It is metadata that an earlier configuration could not store.
	Unsaved *trust.Unsaved
}

// Site is one configured handler.
type Site struct {
	// Config is ready for exchange.New.
	Config exchange.Config
	Keeper *trust.Keeper
	// Signers are the issuers, federations and clients that have keys or are disabled.
	Signers []Signer
	// HashKey is the secret of hash_subject, or empty.
	HashKey string
	// UnreadKey and UnreadSecrets say what ForProbing could not read of the hand-off.
	UnreadKey, UnreadSecrets error

	env         Env
	values      values
	options     *config.Options
	store       *store
	federations []Signer
	readiness   readiness
	purpose     purpose
}

// ForJudging builds what it takes to judge an assertion, and changes nothing:
// it needs no upstream secret, stores no key and opens no replay store.
func ForJudging(ctx context.Context, options *config.Options, env Env) (*Site, error) {
	s, err := load(ctx, options, env, judging)
	if err == nil && options.Mode() == exchange.AuthorizationCode {
		err = s.addCodeFlowForJudging()
	}
	return s, err
}

// ForListing builds only the trust, and changes nothing. It goes on past a file
// that cannot be read, and keeps the error among its Signer's Faults.
func ForListing(ctx context.Context, options *config.Options, env Env) (*Site, error) {
	return load(ctx, options, env, listing)
}

// ForProbing is ForListing with the hand-off. Where it cannot read a secret or the
// signing key, it makes up a stand-in that is kept nowhere.
func ForProbing(ctx context.Context, options *config.Options, env Env) (*Site, error) {
	s, err := ForListing(ctx, options, env)
	if err != nil {
		return nil, err
	}
	return s, s.addHandOff(ctx)
}

// ForServing builds the whole site. Nothing is fetched or locked before Start.
// Background work ends with ctx.
func ForServing(ctx context.Context, options *config.Options, env Env) (*Site, error) {
	s, err := load(ctx, options, env, serving)
	if err != nil {
		return nil, err
	}
	if err := s.addHandOff(ctx); err != nil {
		return nil, err
	}
	if s.HashKey, err = s.values.secret("hash_subject", options.HashSubjectKey); err != nil {
		return nil, err
	}
	if s.store, err = openStore(s.values, cmp.Or(options.Replay, &config.Replay{})); err != nil {
		return nil, about("replay", err)
	}
	s.Config.Replay, s.Config.ReplayTimeout = s.store.Store, time.Duration(s.store.options.Timeout)
	s.Keeper.Warn()
	s.store.warn(env.Log, s.Config.LargestSkew())
	s.Config.Ready = s.ready
	return s, nil
}

func load(ctx context.Context, o *config.Options, env Env, purpose purpose) (*Site, error) {
	if mistake := o.Check(); mistake != nil {
		return nil, mistake
	}
	if err := xmlsig.SelfTest(); err != nil {
		return nil, err
	}
	for _, doubt := range o.Doubts() {
		env.Log.Warn(doubt)
	}
	s := &Site{purpose: purpose, env: env, values: values{env.Log}, options: o, Config: exchange.Config{
		TokenEndpoints: o.TokenEndpoints, ClientEndpoints: o.ClientEndpoints, Paths: o.Paths, BasePath: o.BasePath, CheckHost: o.CheckHost,
		MaxBody: o.MaxBody, Strict: o.Strict, AllowPlainHTTP: o.AllowPlainHTTP, VerboseErrors: o.VerboseErrors, ErrorURI: o.ErrorURI,
		ClientAssertionAudience: o.ClientAssertionAudience, TokenExchange: o.TokenExchange, HideSubject: o.HashSubject,
		KeepRefreshToken: o.KeepRefreshToken, MaxTokenLifetime: time.Duration(o.MaxTokenLifetime), Now: env.Now,
	}}
	validator := &s.Config.Validator
	validator.Audiences, validator.ClockSkew = o.Audiences, defaultClockSkew
	validator.MaxLifetime = cmp.Or(time.Duration(o.MaxLifetime), defaultMaxLifetime)
	if o.ClockSkew != nil {
		validator.ClockSkew = time.Duration(*o.ClockSkew)
	}
	s.Keeper = trust.NewKeeper(ctx, trust.Env{Now: env.Now, Log: env.Log, Storage: env.Storage, ReadOnly: purpose != serving, Unsaved: env.Unsaved})
	if err := s.addTrust(); err != nil {
		return nil, err
	}
	if purpose == listing {
		return s, nil
	}
	return s, s.addDecryption()
}

// Start begins the background work of a site that is really serving.
func (s *Site) Start(ctx context.Context) {
	go s.Keeper.Run()
	s.store.start()
	go s.watchStore(ctx)
	go s.logNotices(ctx)
}

// StoreKind is file, memory or redis.
func (s *Site) StoreKind() string { return s.store.kind }

// Close gives up the replay store. It may be called once.
func (s *Site) Close() error { return s.store.release() }
