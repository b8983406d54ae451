package samlbearer

import (
	"context"
	"slices"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/trust"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/observe"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/routing"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/site"
)

func init() { caddy.RegisterModule(app{}) }

// app has no options, and the handler loads it by itself. It holds what the
// handlers of one configuration share, and tells them when that configuration
// really runs, which Caddy tells only to apps.
type app struct {
	ctx      context.Context
	metrics  *observe.Metrics
	sites    []*site.Site
	examined bool
	reserved []string
	unsaved  *trust.Unsaved
}

// CaddyModule returns the Caddy module information.
func (app) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{
		ID:  "saml_bearer",
		New: func() caddy.Module { return new(app) },
	}
}

func appOf(ctx caddy.Context) (*app, error) {
	loaded, err := ctx.App("saml_bearer")
	if err != nil {
		return nil, err
	}
	return loaded.(*app), nil
}

func (a *app) Provision(ctx caddy.Context) (err error) {
	a.ctx, a.unsaved = ctx, &trust.Unsaved{}
	if running, err := caddy.ActiveContext().AppIfConfigured("saml_bearer"); err == nil { // at a reload
		a.unsaved = running.(*app).unsaved
	}
	a.metrics, err = observe.NewMetrics(ctx.GetMetricsRegistry(), time.Now)
	return err
}

// examineRoutes warns of the ways around every block, when the first one asks.
func (a *app) examineRoutes(ctx caddy.Context) {
	for _, ancestor := range ctx.Modules() {
		if http, ok := ancestor.(*caddyhttp.App); ok && !a.examined {
			a.examined = true
			for _, warning := range routing.FromApp(http).Warnings() {
				ctx.Logger().Warn(warning.Message, zap.String("where", warning.Where))
			}
		}
	}
}

func (a *app) add(s *site.Site) {
	a.sites = append(a.sites, s)
	a.metrics.Watch(s)
	for _, name := range s.Config.Forward.Reserved() {
		if !slices.Contains(a.reserved, name) {
			a.reserved = append(a.reserved, name)
		}
	}
}

// reservedHeaders are those of every block. All are added before any request comes.
func (a *app) reservedHeaders() []string { return a.reserved }

func (a *app) Start() error {
	for _, s := range a.sites {
		s.Start(a.ctx)
	}
	return nil
}

// Stop has nothing to do: the sites' work ends with the configuration's context.
func (*app) Stop() error { return nil }

var (
	_ caddy.App         = (*app)(nil)
	_ caddy.Provisioner = (*app)(nil)
)
