package probe

import (
	"fmt"
	"net/url"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestWhereCaddysOwnHandOffMayGo(t *testing.T) {
	for _, c := range []struct{ name, lent, url, upstream, want string }{
		{"nothing is lent", "", "https://public.example", "http://own.example", "[own.example public.example]"},
		{"a secret is lent", "secret", "https://public.example", "http://own.example", "[own.example]"},
		{"a secret, and no upstream", "secret", "https://public.example", "", "[]"},
		{"a secret, and Caddy on loopback", "secret", "http://127.0.0.1", "", "[127.0.0.1]"},
	} {
		t.Run(c.name, func(t *testing.T) {
			var p prober
			p.URL, p.Grant.Recipient = st.Must(url.Parse(c.url)), st.Endpoint
			p.Config.UpstreamClient = &exchange.Client{ID: "app", UpstreamSecret: c.lent}
			if c.upstream != "" {
				p.Upstream = st.Must(url.Parse(c.upstream))
			}
			var hosts []string
			for _, at := range p.jwtTargets() {
				hosts = append(hosts, at.url.Host)
			}
			st.Equal(t, "hosts", fmt.Sprint(hosts), c.want)
		})
	}
}
