package e2e

import (
	"crypto/elliptic"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// exits runs a saml-bearer command, and returns all that it printed.
func exits(t *testing.T, c *rig.Caddy, want int, stdin string, args ...string) string {
	t.Helper()
	status, stdout, stderr := c.Run(stdin, append([]string{"saml-bearer"}, args...)...)
	if status != want {
		t.Fatalf("%q exits with %d, want %d:\n%s%s", args, status, want, stdout, stderr)
	}
	return stdout + stderr
}

func TestMint(t *testing.T) {
	for _, idp := range []*st.Identity{st.IdP(), st.EC(elliptic.P384())} {
		c := rig.NewPlain(t)
		c.Write("idp.pem", idp.PEM())
		c.Write("idp.key", idp.KeyPEM())
		c.Configure(c.Site(rig.Issuer("authn_context urn:mfa"), "127.0.0.1:1"))
		mint := []string{
			"mint", "--key", "idp.key", "--cert", "idp.pem", "--issuer", st.Issuer, "--subject", "a<&\r\nb", "--audience", st.Endpoint, "--recipient", st.Endpoint,
			"--attribute", "g=a=1,b", "--attribute", "g=c", "--attribute", "tab\tname=", "--authn-context", "urn:mfa",
		}
		if xml := exits(t, c, 0, "", append(mint, "--xml")...); !st.XMLSecAccepts(t, xml, idp) || st.XMLSecAccepts(t, xml, st.Stranger()) {
			t.Errorf("xmlsec1 disagrees:\n%s", xml)
		}
		var verdict struct {
			Subject    string
			Attributes map[string][]string
		}
		st.Must(0, json.Unmarshal([]byte(exits(t, c, 0, exits(t, c, 0, "", mint...), "check", "--json", "-")), &verdict))
		if got := fmt.Sprintf("%q", verdict); got != `{"a<&\r\nb" map["g":["a=1,b" "c"] "tab\tname":[""]]}` {
			t.Errorf("got %s", got)
		}
		st.Contains(t, exits(t, c, 1, exits(t, c, 0, "", append(mint, "--lifetime", "-4m")...), "check", "-"), "expired 4m", "compare the clocks")
		c.Write("idp.key", st.Stranger().KeyPEM())
		st.Contains(t, exits(t, c, 2, "", mint...), "not the certificate of --key")
	}
}

func TestCheck(t *testing.T) {
	c := rig.NewPlain(t)
	other := "http://127.0.0.1:1 {\nsaml_bearer {\ntoken_endpoint https://other.example/token\n" + rig.Issuer() + "}\n}\n"
	c.Configure(other + c.Site(rig.Issuer("scopes read", "clients app", "check_address")+"forward headers {\nsecret {env.UNSET}\n}", "127.0.0.1:1"))
	good := rig.Fresh(st.Draft{})
	st.Contains(t, exits(t, c, 0, "", "check", c.Write("a.xml", good)), "✓ signature", `subject    "alice@example.com"`+"\n", "accepted", "give --address")
	exits(t, c, 0, rig.Fresh(st.Draft{Subject: "app"}), "check", "--as", "client", "--client-id", "app", "-")
	st.Contains(t, exits(t, c, 1, good, "check", "--endpoint", "https://other.example/token", "-"), "refused: wrong_audience")
	st.Contains(t, exits(t, c, 1, good, "check", "--at", "2099-01-01T00:00:00Z", "--json", "-"), `"accepted": false`, `"reason": "expired"`, `"rule": "time"`)

	forged := st.Edit(rig.Fresh(st.Draft{Endpoint: st.Endpoint + "/"}), "alice", "&#x9b;31madmin")
	out := exits(t, c, 1, forged, "check", "--scope", "write", "--endpoint", st.Endpoint, "-")
	st.Contains(t, out, "✗ signature", "was it reformatted?", "differs only by a trailing slash; add `audience", "✗ recipient", "✗ scope", "(unverified)", "refused: bad_signature")
	if strings.ContainsAny(out, "\x1b\u009b") {
		t.Error("there is an escape in output that is no terminal")
	}
	if _, err := os.Stat(filepath.Join(c.Dir, "caddy", "saml_bearer")); err == nil {
		t.Error("check wrote to the data directory")
	}

	c.Write("caddy.json", st.Output(t, c.Command("adapt")))
	exits(t, c, 0, good, "check", "--config", "caddy.json", "-")
	for _, args := range [][]string{
		{"check"}, {"check", "absent.xml"}, {"check", "--config", "absent", "-"}, {"check", "--config", "a.xml", "-"}, {"check", "--as", "user", "-"},
		{"check", "--at", "noon", "-"}, {"check", "--colour", "-"}, {"check", "--endpoint", "urn:x", "-"}, {"trust", "x"}, {"mint"}, {"init"}, {"chekc"},
	} {
		st.Contains(t, exits(t, c, 2, good, args...), "Error: ")
	}
	for _, command := range []string{"check", "trust", "mint", "init"} {
		st.Contains(t, exits(t, c, 0, "", command, "--help"), "Examples:", "  caddy saml-bearer "+command+" --")
	}
}

func TestInitAndTrust(t *testing.T) {
	const id = `an "odd" {ID} #1`
	entity := st.Entity(strings.ReplaceAll(id, `"`, "&quot;"), st.IdP())
	idp, upstream := publish(t, entity), rig.NewUpstream(t, nil)
	for _, location := range []string{st.File(t, entity), idp.URL, st.File(t, st.Aggregate("", entity, st.Entity("urn:b", st.Stranger())))} {
		c := rig.NewPlain(t)
		text := exits(t, c, 0, "", "init", "--metadata", location, "--token-endpoint", c.Token(), "--upstream", upstream.URL)
		c.Write("Caddyfile", text)
		st.Output(t, c.Command("validate"))
		if formatted := st.Output(t, c.Command("fmt")); formatted != text {
			t.Errorf("caddy fmt would write:\n%s", formatted)
		}
		st.Contains(t, exits(t, c, 0, "", "trust"), id, "SHA-256 "+st.IdP().Fingerprint(), "from "+location, "days left")
		st.Contains(t, exits(t, c, 0, "", "trust", "--json"), `"sha256": "`+st.IdP().Fingerprint(), `"not_after": "2049-01-01T00:00:00Z"`)
		c.Configure(text).Start()
		rig.Post(t, c.Token(), rig.Grant(rig.Fresh(st.Draft{Issuer: id, Endpoint: c.Token()}))).Token(t)
	}

	c := rig.NewPlain(t)
	for _, hostile := range []string{"a&#10;}", "a`b", "{$HOME}"} {
		st.Contains(t, exits(t, c, 2, "", "init", "--metadata", st.File(t, st.Entity(hostile, st.IdP())), "--token-endpoint", st.Endpoint, "--upstream", "a:1"), "cannot be written")
	}
	idp.document.Store("")
	c.Configure(c.Site("issuer a {\nmetadata "+idp.URL+"\n}", "127.0.0.1:1"))
	st.Contains(t, exits(t, c, 1, "", "trust"), "answered 500")
}

func TestMistakesThatShowAtLoad(t *testing.T) {
	c := rig.NewPlain(t)
	c.Write("idp.key", st.IdP().KeyPEM())
	c.Write("small.pem", st.RSA(1024).PEM())
	c.Write("md.xml", st.Entity("urn:b", st.IdP()))
	for options, want := range map[string]string{
		rig.Issuer("certificate absent.pem"):                                 "Caddy's working directory",
		rig.Issuer("certificate idp.key"):                                    "no certificate",
		rig.Issuer("certificate md.xml"):                                     "write `metadata`",
		rig.Issuer("certificate small.pem"):                                  "accept rsa_1024",
		rig.Issuer("metadata md.xml"):                                        "those present are",
		rig.Issuer("hmac_secret short"):                                      "openssl rand",
		rig.Issuer("hmac_secret {file.absent}"):                              "{file.absent} cannot be read",
		rig.Issuer() + "forward headers {\nsecret {env.UNSET}\n}":            "{env.UNSET} is not set",
		rig.Issuer() + "upstream_client a {env.UNSET}":                       "{env.UNSET} is not set",
		rig.Issuer() + "decryption_key idp.pem":                              "is this the certificate",
		rig.Issuer() + "replay redis redis://:hunter2%@127.0.0.1":            "special characters",
		rig.Issuer() + "forward password {\nkey idp.key\nalgorithm ES256\n}": "write `algorithm RS256`",
	} {
		status, _, stderr := c.Configure(c.Site(options, "127.0.0.1:1")).Run("", "validate")
		if st.Contains(t, stderr, want); status == 0 || strings.Contains(stderr, "hunter2") {
			t.Errorf("%s: status %d, %s", options, status, stderr)
		}
	}
	c.Write("idp.pem", st.Certify(st.IdP().Key, time.Now().Add(time.Hour)).PEM())
	status, _, stderr := c.Configure(c.Site(rig.Issuer(), "127.0.0.1:1")).Run("", "validate")
	if st.Contains(t, stderr, "expires soon", "has no `secret`"); status != 0 {
		t.Errorf("status %d", status)
	}
}

func TestFromJSON(t *testing.T) {
	c, upstream := rig.New(t), rig.NewUpstream(t, nil)
	c.Write("caddy.json", fmt.Sprintf(`{"admin": {"disabled": true}, "apps": {"http": {"servers": {"as": {"listen": ["127.0.0.1:%d"], "routes": [{"handle": [
		{"handler": "saml_bearer", "token_endpoints": [%q], "clock_skew": "30s", "issuers": [{"entity_id": %q, "certificates": ["idp.pem"]}]},
		{"handler": "reverse_proxy", "upstreams": [{"dial": %q}]}]}]}}}}}`, c.Port, st.Endpoint, st.Issuer, upstream.Listener.Addr()))
	c.Start("--config", "caddy.json")
	rig.Post(t, c.Token(), fresh()).Token(t)
}
