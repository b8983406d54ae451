// Command dex stands in for `dex serve`, which would also need the etcd and SQL
// stores: dex CONFIG.yaml WEB_FOLDER. It passes what it reads to Dex's own server.
package main

import (
	"context"
	"encoding/json"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/dexidp/dex/server"
	"github.com/dexidp/dex/storage"
	"github.com/dexidp/dex/storage/memory"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/sirupsen/logrus"
	"sigs.k8s.io/yaml"
)

// config is the part of Dex's configuration that the example uses.
type config struct {
	Issuer     string
	Storage    struct{ Type string }
	Web        struct{ HTTP string }
	Expiry     struct{ IDTokens string }
	OAuth2     struct{ SkipApprovalScreen bool }
	Connectors []struct {
		Type, ID, Name string
		Config         json.RawMessage
	}
	StaticClients []storage.Client
}

func main() { log.Fatal(serve(os.Args[1], os.Args[2])) }

func serve(configPath, webFolder string) error {
	text, err := os.ReadFile(configPath) //nolint:gosec // The test names it.
	if err != nil {
		return err
	}
	var c config
	if err := yaml.UnmarshalStrict(text, &c); err != nil {
		return err
	}
	lifetime, err := time.ParseDuration(c.Expiry.IDTokens)
	if err != nil {
		return err
	}
	var connectors []storage.Connector
	for _, connector := range c.Connectors {
		connectors = append(connectors, storage.Connector{Type: connector.Type, ID: connector.ID, Name: connector.Name, Config: connector.Config})
	}
	logger := logrus.New()
	handler, err := server.NewServer(context.Background(), server.Config{
		Issuer:             c.Issuer,
		Storage:            storage.WithStaticConnectors(storage.WithStaticClients(memory.New(logger), c.StaticClients), connectors),
		SkipApprovalScreen: c.OAuth2.SkipApprovalScreen,
		IDTokensValidFor:   lifetime,
		Web:                server.WebConfig{Dir: webFolder},
		Logger:             logger,
		PrometheusRegistry: prometheus.NewRegistry(),
	})
	if err != nil {
		return err
	}
	return (&http.Server{Addr: c.Web.HTTP, Handler: handler, ReadHeaderTimeout: time.Minute}).ListenAndServe()
}
