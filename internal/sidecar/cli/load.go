package cli

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/certmagic"
	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/config"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/routing"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/site"
)

// configFlags are the flags of the commands that read a configuration.
type configFlags struct {
	path, at string
	json     bool
}

func (c *configFlags) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&c.path, "config", "c", "Caddyfile", "the Caddyfile or JSON configuration")
	cmd.Flags().StringVar(&c.at, "at", "", "judge at this time (RFC 3339) instead of now")
	cmd.Flags().BoolVar(&c.json, "json", false, "print JSON")
}

// load builds each saml_bearer handler of the configuration, and fetches its
// metadata. It warns of faults in the routes, and writes nothing.
func (c *configFlags) load(cmd *cobra.Command, now func() time.Time) ([]*site.Site, error) {
	clock, err := clockAt(c.at, now)
	if err != nil {
		return nil, err
	}
	whole, err := readConfig(c.path)
	if err != nil {
		return nil, err
	}
	apps, _ := whole["apps"].(map[string]any)
	httpApp, _ := json.Marshal(apps["http"]) // it came from JSON
	for _, warning := range routing.FromJSON(httpApp).Warnings() {
		cmd.PrintErrf("Warning: %s\n  at %s\n", warning.Message, warning.Where)
	}
	// Stored copies are found in Caddy's file storage; any other would have to be started.
	storage, _ := whole["storage"].(map[string]any)
	root, _ := storage["root"].(string)
	env := site.Env{Now: clock, Log: zap.NewNop(), Storage: &certmagic.FileStorage{Path: cmp.Or(root, caddy.AppDataDir())}}
	var sites []*site.Site
	for _, handler := range findHandlers(whole) {
		delete(handler, "handler")
		raw, _ := json.Marshal(handler) // it came from JSON
		var options config.Options
		if err := caddy.StrictUnmarshalJSON(raw, &options); err != nil {
			return nil, err
		}
		s, err := site.ForJudging(cmd.Context(), &options, env)
		if err != nil {
			return nil, err
		}
		s.Keeper.Fetch()
		sites = append(sites, s)
	}
	if sites == nil {
		return nil, fmt.Errorf("%s has no saml_bearer handler", c.path)
	}
	return sites, nil
}

func readConfig(path string) (map[string]any, error) {
	text, err := os.ReadFile(filepath.Clean(path))
	if err != nil {
		return nil, errors.Join(err, errors.New("name the configuration with --config"))
	}
	if !json.Valid(text) && filepath.Ext(path) != ".json" {
		adapter := caddyfile.Adapter{ServerType: httpcaddyfile.ServerType{}}
		if text, _, err = adapter.Adapt(text, map[string]any{"filename": path}); err != nil {
			return nil, err
		}
	}
	var whole map[string]any
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber() // durations are nanoseconds, too many for a float
	if err := decoder.Decode(&whole); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return whole, nil
}

// findHandlers returns our handlers, however deep in routes and subroutes.
func findHandlers(value any) []map[string]any {
	var found []map[string]any
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			found = append(found, findHandlers(item)...)
		}
	case map[string]any:
		delete(value, "@id") // as Caddy does before it loads a module
		for _, key := range slices.Sorted(maps.Keys(value)) {
			found = append(found, findHandlers(value[key])...)
		}
		if value["handler"] == "saml_bearer" {
			found = append(found, value)
		}
	}
	return found
}
