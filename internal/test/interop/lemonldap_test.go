package interop

import (
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

const lemonCLI = "/usr/share/lemonldap-ng/bin/lemonldap-ng-cli"

// writePortal configures an ordinary OpenID provider with a login form, and returns its ini file.
func writePortal(e *example) string {
	store := func(name string) map[string]string {
		st.Must(0, os.MkdirAll(filepath.Join(e.Dir, name, "lock"), 0o700))
		return map[string]string{
			"Directory": filepath.Join(e.Dir, name), "LockDirectory": filepath.Join(e.Dir, name, "lock"),
			"generateModule": "Lemonldap::NG::Common::Apache::Session::Generate::SHA256",
		}
	}
	public := pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: st.Must(x509.MarshalPKIXPublicKey(st.Server().Key.Public()))})
	e.Write("lmConf-1.json", string(st.Must(json.Marshal(map[string]any{
		"cfgNum": 1, "cfgDate": 1, "key": "for the test", "portal": e.URL + "/", "domain": "127.0.0.1", "locationRules": map[string]any{},
		"authentication": "Demo", "userDB": "Same", "passwordDB": "Null", "registerDB": "Null", "notification": 0,
		"whatToTrace": "_whatToTrace", "macros": map[string]string{"_whatToTrace": "lc($_user)"}, "localSessionStorage": "",
		"globalStorage": "Apache::Session::File", "globalStorageOptions": store("sessions"),
		"persistentStorage": "Apache::Session::File", "persistentStorageOptions": store("persistent"),
		"issuerDBOpenIDConnectActivation": 1, "oidcServicePrivateKeySig": st.Server().KeyPEM(), "oidcServicePublicKeySig": string(public),
		"oidcRPMetaDataExportedVars": map[string]any{"asks": map[string]any{}},
		"oidcRPMetaDataOptions": map[string]any{"asks": map[string]string{
			"oidcRPMetaDataOptionsClientID": "asks", "oidcRPMetaDataOptionsClientSecret": clientSecret, "oidcRPMetaDataOptionsRedirectUris": redirectURI,
		}},
	}))))
	const logger = "Lemonldap::NG::Common::Logger::Std"
	return e.Write("portal.ini", fmt.Sprintf("[all]\nlogLevel = warn\nlogger = %s\nuserLogger = %[1]s\n[configuration]\ntype = File\ndirName = %s\n"+
		"[manager]\nenabledModules = conf\ntemplateDir = %[2]s\n[portal]\nlanguages = en\nstaticPrefix = /static\ntemplateDir = /usr/share/lemonldap-ng/portal/templates\n", logger, e.Dir))
}

func TestLemonLDAP(t *testing.T) {
	need(t, "LemonLDAP::NG", "/usr/bin/perl", "-MLemonldap::NG::Portal::Main", "-MLemonldap::NG::Manager::Cli", "-e1")
	e := startExample(t, "lemonldap-ng", "/oauth2/token")
	e.Env = append(e.Env, "LLNG_DEFAULTCONFFILE="+writePortal(e))
	me := st.Must(user.Current())
	settings := e.Write("saml-bearer.json", st.Edit(st.Read(t, filepath.Join(e.folder, "saml-bearer.json")), "CHANGE-ME", clientSecret))
	st.Output(t, e.command(lemonCLI, "--user", me.Username, "--group", st.Must(user.LookupGroupId(me.Gid)).Name, "-yes", "1", "merge", settings))
	st.Start(t, e.command("plackup", "-E", "deployment", "--host", "127.0.0.1", "--port", strconv.Itoa(e.upstreamPort),
		"-MLemonldap::NG::Portal::Main", "-e", "Lemonldap::NG::Portal::Main->run({})"), e.upstreamPort)

	c := codeFlow{e, "/oauth2/authorize", "openid", [2]string{"dwho", "rtyler"}, func(t *testing.T, reply rig.Reply) string {
		has(t, reply, "id_token", "")
		return rig.Get(t, e.URL+"/oauth2/userinfo", "Authorization", "Bearer "+reply.Token(t)).Field("sub")
	}}
	c.holds(t)
	t.Run("a browser gets the login form", func(t *testing.T) { st.Contains(t, c.browse(false).Body, `name="password"`) })
	t.Run("consent is not waived", func(t *testing.T) { c.withClient(t, "asks", "most likely consent") })
	t.Run("an unknown user", func(t *testing.T) {
		c.Configure(st.Edit(st.Read(t, filepath.Join(e.folder, "Caddyfile")), "subjects dwho", "subjects nobody")).Reload()
		rig.Client.CloseIdleConnections()
		c.stops(t, c.exchange(c.grant("nobody")), "most likely the user header is not trusted, or the user is unknown")
	})
}
