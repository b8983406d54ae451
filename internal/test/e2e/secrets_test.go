package e2e

import (
	"net/http"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// fileOptions has every option that names a file of keys or certificates, as FILE.
func fileOptions() map[string]string {
	const redis = "replay redis rediss://127.0.0.1:1 {\n"
	return map[string]string{
		"certificate":            rig.Issuer("certificate FILE"),
		"a client's certificate": rig.Issuer() + "client app {\ncertificate FILE\n}",
		"signed_by":              rig.Issuer("metadata https://127.0.0.1:1", "signed_by FILE"),
		"ca":                     "federation https://127.0.0.1:1 {\nmdq\nsigned_by idp.pem\nca FILE\n}",
		"decryption_key":         rig.Issuer() + "decryption_key FILE",
		"key":                    rig.Issuer() + "forward jwt_bearer {\nkey FILE\n}",
		"Redis's ca":             rig.Issuer() + redis + "ca FILE\n}",
		"client_certificate":     rig.Issuer() + redis + "client_certificate FILE FILE\n}",
	}
}

func TestPEMTextInPlaceOfAFile(t *testing.T) {
	pair := st.Server().PEM() + st.Server().KeyPEM()
	for name, options := range fileOptions() {
		for _, written := range []string{"{env.PAIR}", "{file.pair.pem}", `"{$PAIR}"`} {
			t.Run(name+" as "+written, func(t *testing.T) {
				c := rig.NewPlain(t)
				c.Env = []string{"PAIR=" + pair}
				c.Write("pair.pem", pair)
				status, _, stderr := c.Configure(c.Site(strings.ReplaceAll(options, "FILE", written), "127.0.0.1:1")).Run("", "validate")
				st.Equal(t, "status", status, 0)
				st.Contains(t, stderr, "read only at load")
				st.Equal(t, "quoted", strings.Contains(stderr, "MII"), false)
			})
		}
	}
	t.Run("verifies and decrypts", func(t *testing.T) {
		c, upstream := rig.New(t), rig.NewUpstream(t, nil)
		c.Env = []string{"IDP=" + st.IdP().PEM(), "KEY=" + st.Server().KeyPEM()}
		c.Configure(c.Site("issuer "+st.Issuer+" {\ncertificate {env.IDP}\n}\ndecryption_key {env.KEY}", upstream.URL)).Start()
		rig.Post(t, c.Token(), rig.Grant(st.Encryption{}.Encrypt("EncryptedAssertion", rig.Fresh(st.Draft{})))).Token(t)
		st.Contains(t, exits(t, c, 0, "", "trust"), "from {env.IDP};")
		st.Equal(t, "in the metrics", strings.Contains(c.Admin("/metrics"), "MII"), false)
	})
}

func TestNoErrorQuotesAnExpandedValue(t *testing.T) {
	const canary = "Canary0fTheTest"
	all := fileOptions()
	all["metadata"], all["federation"] = rig.Issuer("metadata FILE"), "federation FILE"
	all["the Redis URL"], all["hmac_secret"] = rig.Issuer()+"replay redis FILE", rig.Issuer("hmac_secret FILE")
	for name, options := range all {
		for kind, value := range map[string]string{
			"bare":      canary,
			"a path":    "/" + canary + ".pem",
			"cut short": "-----BEGIN PRIVATE KEY-----\n" + canary,
			"damaged":   "-----BEGIN PRIVATE KEY-----\n" + canary + "\n-----END PRIVATE KEY-----",
			"a URL":     "redis://user:1/" + canary + "@127.0.0.1:1",
			"a query":   "redis://:1?" + canary + "@127.0.0.1:1",
		} {
			if name == "hmac_secret" && len(value) >= 16 {
				continue // a good secret
			}
			t.Run(name+", "+kind, func(t *testing.T) {
				c := rig.NewPlain(t)
				c.Env = []string{"VALUE=" + value}
				status, _, stderr := c.Configure(c.Site(strings.ReplaceAll(options, "FILE", "{env.VALUE}"), "127.0.0.1:1")).Run("", "validate")
				if status == 0 || strings.Contains(stderr, canary) {
					t.Errorf("status %d: %s", status, stderr)
				}
			})
		}
	}
	t.Run("while serving", func(t *testing.T) {
		c, idp := rig.New(t), publish(t, "")
		c.Env = []string{"URL=" + idp.URL + "/" + canary, "DB=" + c.Write(canary, "")}
		c.Configure(c.Site("issuer "+st.Issuer+" {\nmetadata {env.URL}\n}\nreplay file {env.DB}", "127.0.0.1:1")).Start()
		c.Refuses(rig.Post(t, c.Token(), fresh()), 503, "temporarily_unavailable", "keys_unavailable")
		c.Logged("replay file {env.DB}")
		st.Equal(t, "quoted", strings.Contains(c.Log(), canary), false)
	})
}

func TestDoubtfulSecretsAreWarnedOf(t *testing.T) {
	const short, unexpanded = "shorter than 16 bytes", "write {env.NAME}"
	for _, c := range []struct{ name, options, want string }{
		{"a good one", "forward headers {\nsecret $2y$10$a-good-secret\n}", ""},
		{"a short one", "forward headers {\nsecret fifteen-bytes..\n}", short},
		{"a short one from a placeholder", "upstream_client a {env.SHORT}", short},
		{"a short hash key", "hash_subject pepper", short},
		{"$NAME", "forward headers {\nsecret $THE_SECRET_OF_THE_SITE\n}", unexpanded},
		{"${NAME}", "client a {\nupstream_secret ${THE_SECRET_OF_THE_SITE}\n}", unexpanded},
		{"$NAME as a MAC's", "client a {\nhmac_secret $THE_SECRET_OF_THE_SITE\n}", unexpanded},
		{"$NAME at Redis", "replay redis redis://127.0.0.1:1 {\npassword $THE_SECRET\n}", unexpanded},
		{"skip_verify", "replay redis rediss://127.0.0.1:1?skip_verify=true", "pose as Redis"},
		{"options that are ignored", "replay redis redis://127.0.0.1:1?read_timeout=1s&pool_size=3&protocol=2", `["protocol","read_timeout"]`},
	} {
		t.Run(c.name, func(t *testing.T) {
			caddy := rig.NewPlain(t)
			caddy.Env = []string{"SHORT=short"}
			status, _, stderr := caddy.Configure(caddy.Site(rig.Issuer()+c.options, "127.0.0.1:1")).Run("", "validate")
			st.Equal(t, "status", status, 0)
			st.Contains(t, stderr, c.want)
			st.Equal(t, "warned", strings.Contains(stderr, `"option`) || strings.Contains(stderr, "skip_verify"), c.want != "")
			st.Equal(t, "quoted", strings.Contains(stderr, "THE_SECRET"), false)
		})
	}
}

func TestTheLogFilterOfInitKeepsTheSecretOut(t *testing.T) {
	c := rig.New(t)
	upstream := rig.NewUpstream(t, func(w http.ResponseWriter, _ *http.Request) bool {
		w.Header().Set("Content-Length", "100") // and it breaks off
		return true
	})
	text := exits(t, c, 0, "", "init", "--metadata", st.File(t, st.Entity(st.Issuer, st.IdP())), "--token-endpoint", c.Token(), "--upstream", upstream.URL)
	c.Env = []string{"SAML_SECRET=" + proof}
	c.Configure(st.Edit(text, "# forward headers {", "forward headers {", "# \tsecret {env.SAML_SECRET}\n\t\t# }", "secret {env.SAML_SECRET}\n}")).Start()
	c.Refuses(rig.Post(t, c.Token(), rig.Grant(rig.Fresh(st.Draft{Endpoint: c.Token()}))), 502, "server_error", "upstream_failed")
	st.Equal(t, "sent", upstream.Last().Header.Get("X-Saml-Secret"), proof)
	c.Logged("X-Saml-Subject")
	st.Equal(t, "logged", strings.Contains(c.Log(), proof), false)
	st.Contains(t, text, "\tcheck_host\n")
}
