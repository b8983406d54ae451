// Package site turns the handler's options into a working exchange: it expands
// placeholders, reads keys, and opens the replay store.
package site

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/caddyserver/certmagic"
	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/config"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/trust"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
)

const (
	defaultClockSkew   = 2 * time.Minute
	defaultMaxLifetime = 2 * time.Hour
)

// Env is what a site needs from outside.
type Env struct {
	Now     func() time.Time
	Log     *zap.Logger
	Storage certmagic.Storage
}

// Site is one configured handler.
type Site struct {
	// Config is ready for exchange.New.
	Config exchange.Config
	Keeper *trust.Keeper
	// Signers are the issuers, federations and clients that have keys.
	Signers []Signer

	env     Env
	options *config.Options
	store   *store
}

// ForJudging builds what it takes to judge an assertion, and changes nothing:
// it needs no upstream secret, makes no key and opens no replay store.
func ForJudging(ctx context.Context, options *config.Options, env Env) (*Site, error) {
	return load(ctx, options, env, true)
}

// ForServing builds the whole site. Nothing is fetched or locked before Start.
// Background work ends with ctx.
func ForServing(ctx context.Context, options *config.Options, env Env) (*Site, error) {
	s, err := load(ctx, options, env, false)
	if err != nil {
		return nil, err
	}
	if err := s.addHandOff(ctx); err != nil {
		return nil, err
	}
	if s.store, err = openStore(cmp.Or(options.Replay, &config.Replay{})); err != nil {
		return nil, fmt.Errorf("replay: %w", err)
	}
	s.Config.Replay, s.Config.ReplayTimeout = s.store.Store, time.Duration(s.store.options.Timeout)
	s.Keeper.Warn()
	s.store.warn(env.Log, s.Config.Validator.ClockSkew)
	return s, nil
}

func load(ctx context.Context, o *config.Options, env Env, readOnly bool) (*Site, error) {
	if mistake := o.Check(); mistake != nil {
		return nil, mistake
	}
	s := &Site{env: env, options: o, Config: exchange.Config{
		TokenEndpoints: o.TokenEndpoints, ClientEndpoints: o.ClientEndpoints, Paths: o.Paths,
		MaxBody: o.MaxBody, Strict: o.Strict, AllowPlainHTTP: o.AllowPlainHTTP, VerboseErrors: o.VerboseErrors, ErrorURI: o.ErrorURI,
		KeepRefreshToken: o.KeepRefreshToken, MaxTokenLifetime: time.Duration(o.MaxTokenLifetime), Now: env.Now,
	}}
	validator := &s.Config.Validator
	validator.Audiences, validator.ClockSkew = o.Audiences, defaultClockSkew
	validator.MaxLifetime = cmp.Or(time.Duration(o.MaxLifetime), defaultMaxLifetime)
	if o.ClockSkew != nil {
		validator.ClockSkew = time.Duration(*o.ClockSkew)
	}
	s.Keeper = trust.NewKeeper(ctx, trust.Env{Now: env.Now, Log: env.Log, Storage: env.Storage, ReadOnly: readOnly})
	if err := s.addTrust(); err != nil {
		return nil, err
	}
	return s, s.addDecryption()
}

// Start begins the background work of a site that is really serving.
func (s *Site) Start(ctx context.Context) {
	go s.Keeper.Run()
	s.store.start()
	go s.store.watch(ctx, s.env.Log)
}

// StoreKind is file, memory or redis.
func (s *Site) StoreKind() string { return s.store.kind }

// Close gives up the replay store.
func (s *Site) Close() error { return s.store.release() }

// readFile reads the file that an option names.
func readFile(option, path string) ([]byte, error) {
	path, err := config.Expand(path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", option, err)
	}
	data, err := os.ReadFile(filepath.Clean(path))
	return data, about(option, path, err)
}

// about names the option and the file in an error, which may be nil.
func about(option, path string, err error) error {
	if err == nil {
		return nil
	}
	if missing, ok := errors.AsType[*fs.PathError](err); ok && errors.Is(err, fs.ErrNotExist) && !filepath.IsAbs(missing.Path) {
		directory, _ := os.Getwd()
		err = fmt.Errorf("%w; a relative path starts from Caddy's working directory, %s", err, directory)
	}
	return fmt.Errorf("%s: %w", strings.TrimSpace(option+" "+urls.Display(path)), err)
}

func expandAll(option string, texts []string) ([]string, error) {
	var expanded []string
	for _, text := range texts {
		value, err := config.Expand(text)
		if err != nil {
			return nil, about(option, "", err)
		}
		expanded = append(expanded, value)
	}
	return expanded, nil
}
