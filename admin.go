package samlbearer

import (
	"encoding/json"
	"errors"
	"net/http"

	"github.com/caddyserver/caddy/v2"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/site"
)

func init() { caddy.RegisterModule(adminAPI{}) }

// adminAPI shows at /saml_bearer/trust what the running configuration trusts.
type adminAPI struct{}

// CaddyModule returns the Caddy module information.
func (adminAPI) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{
		ID:  "admin.api.saml_bearer",
		New: func() caddy.Module { return new(adminAPI) },
	}
}

// Routes implements caddy.AdminRouter.
func (adminAPI) Routes() []caddy.AdminRoute {
	return []caddy.AdminRoute{{Pattern: "/saml_bearer/trust", Handler: caddy.AdminHandlerFunc(serveTrust)}}
}

// serveTrust looks the app up for each request, since a reload that fails leaves
// its admin routes in place beside the old configuration.
func serveTrust(w http.ResponseWriter, r *http.Request) error {
	if r.Method != http.MethodGet {
		return caddy.APIError{HTTPStatus: http.StatusMethodNotAllowed, Err: errors.New("the method must be GET")}
	}
	all := []site.Trusted{}
	if running, err := caddy.ActiveContext().AppIfConfigured("saml_bearer"); err == nil {
		for _, s := range running.(*app).sites {
			all = append(all, s.Trusted()...)
		}
	}
	w.Header().Set("Content-Type", "application/json")
	return json.NewEncoder(w).Encode(all)
}

var _ caddy.AdminRouter = adminAPI{}
