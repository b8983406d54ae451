package interop

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v3"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

func TestDex(t *testing.T) {
	if os.Getenv("DEX") == "" {
		t.Skip("DEX does not name a built Dex; `make interop` builds one")
	}
	e := startExample(t, "dex", "/token")
	config := st.Edit(st.Read(t, filepath.Join(e.folder, "config.yaml")),
		"issuer: https://as.example.com", "issuer: "+e.URL, "127.0.0.1:5556", strings.TrimPrefix(e.upstream, "http://"), "CHANGE-ME", clientSecret)
	st.Start(t, e.command(os.Getenv("DEX"), e.Write("config.yaml", config), os.Getenv("DEX_WEB")), e.upstreamPort)

	c := codeFlow{e, "/auth", "openid", [2]string{st.Subject, "bob@example.com"}, func(t *testing.T, reply rig.Reply) string {
		var keys jose.JSONWebKeySet
		st.Must(0, json.Unmarshal([]byte(rig.Get(t, e.URL+"/keys").Body), &keys))
		return rig.Reply{Body: string(st.Must(st.Must(jose.ParseSigned(reply.Field("id_token"))).Verify(keys.Keys[0])))}.Field("email")
	}}
	c.holds(t, "forged") // It answers a login without the header with a 500.
	t.Run("no ID token without openid", func(t *testing.T) {
		reply := c.exchange(c.grant(st.Subject) + "&scope=email")
		reply.Token(t)
		has(t, reply, "id_token", "")
	})
	t.Run("a scope that Dex does not know", func(t *testing.T) {
		c.Configure(st.Edit(st.Read(t, filepath.Join(e.folder, "Caddyfile")), "scopes openid", "scopes odd openid")).Reload()
		rig.Client.CloseIdleConnections()
		c.Refuses(c.exchange(c.grant(st.Subject)), 400, "invalid_scope", "login_refused")
	})
}
