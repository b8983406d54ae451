// Server is the demo's authorization server by itself, for docs/getting-started.md.
package main

import (
	"flag"
	"log"
	"net/http"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/examples/demo/fositeserver"
)

func main() {
	listen := flag.String("listen", "127.0.0.1:9000", "where to listen")
	site := flag.String("site", "http://127.0.0.1:8080", "the URL of the Caddy in front")
	flag.Parse()
	handler, err := fositeserver.New(*site+"/oauth/token", *site+"/.well-known/saml-bearer/jwks.json", http.DefaultClient)
	if err != nil {
		log.Fatal(err)
	}
	log.Fatal((&http.Server{Addr: *listen, Handler: handler, ReadHeaderTimeout: 10 * time.Second}).ListenAndServe())
}
