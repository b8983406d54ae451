package cli

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig"
	"github.com/caddyserver/certmagic"
	"github.com/spf13/cobra"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/config"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/routing"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/site"
)

// configFlags are the flags of the commands that read a configuration.
type configFlags struct {
	path, adapter string
	envFiles      []string
	at            string
}

func (c *configFlags) addFlags(cmd *cobra.Command) {
	c.addFileFlags(cmd)
	cmd.Flags().StringVar(&c.at, "at", "", "take this time (RFC 3339) for the present")
}

func (c *configFlags) addFileFlags(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&c.path, "config", "c", "Caddyfile", "the Caddyfile or JSON configuration")
	cmd.Flags().StringVarP(&c.adapter, "adapter", "a", "", "the name of its config adapter, as for caddy run")
	cmd.Flags().StringSliceVar(&c.envFiles, "envfile", nil, "a file of environment variables, as for caddy run")
}

// builder is site.ForJudging, site.ForListing or site.ForProbing.
type builder func(context.Context, *config.Options, site.Env) (*site.Site, error)

// load is read, and then fetches the metadata.
func (c *configFlags) load(cmd *cobra.Command, now func() time.Time, build builder) ([]*site.Site, error) {
	sites, err := c.read(cmd, now, build)
	fetchMetadata(sites)
	return sites, err
}

func fetchMetadata(sites []*site.Site) {
	for _, s := range sites {
		s.Keeper.Fetch()
	}
}

// read builds each saml_bearer handler of the configuration. It prints the warnings
// that a server would log, and writes nothing.
func (c *configFlags) read(cmd *cobra.Command, now func() time.Time, build builder) ([]*site.Site, error) {
	clock, err := clockAt(c.at, now)
	if err != nil {
		return nil, err
	}
	for _, path := range c.envFiles {
		if err := loadEnvFile(path); err != nil {
			return nil, fmt.Errorf("--envfile: %w", err)
		}
	}
	whole, err := readConfig(c.path, c.adapter)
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
	env := site.Env{Now: clock, Log: warningsTo(cmd.ErrOrStderr()), Storage: &certmagic.FileStorage{Path: cmp.Or(root, caddy.AppDataDir())}}
	var sites []*site.Site
	for _, handler := range findHandlers(whole) {
		delete(handler, "handler")
		raw, _ := json.Marshal(handler) // it came from JSON
		var options config.Options
		if err := caddy.StrictUnmarshalJSON(raw, &options); err != nil {
			return nil, err
		}
		s, err := build(cmd.Context(), &options, env)
		if err != nil {
			return nil, err
		}
		sites = append(sites, s)
	}
	if sites == nil {
		return nil, fmt.Errorf("%s has no saml_bearer handler", c.path)
	}
	return sites, nil
}

func readConfig(path, adapterName string) (map[string]any, error) {
	text, err := os.ReadFile(filepath.Clean(path))
	if err != nil {
		return nil, errors.Join(err, errors.New("name the configuration with --config"))
	}
	if adapterName == "" && !json.Valid(text) && filepath.Ext(path) != ".json" {
		adapterName = "caddyfile"
	}
	if adapterName != "" {
		adapter := caddyconfig.GetAdapter(adapterName)
		if adapter == nil {
			return nil, fmt.Errorf("--adapter %q is not in this build; `caddy list-modules` lists those that are", adapterName)
		}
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
