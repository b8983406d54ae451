package e2e

import (
	"crypto/elliptic"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// printed runs a saml-bearer command that must succeed, and keeps its two outputs apart.
func printed(t *testing.T, c *rig.Caddy, args ...string) (stdout, stderr string) {
	t.Helper()
	status, stdout, stderr := c.Run("", append([]string{"saml-bearer"}, args...)...)
	if status != 0 {
		t.Fatalf("%q exits with %d:\n%s%s", args, status, stdout, stderr)
	}
	return stdout, stderr
}

func TestFromNothingToAToken(t *testing.T) {
	upstream := rig.NewUpstream(t, nil)
	for _, mode := range []string{"headers", "jwt_bearer", "password"} {
		c := rig.NewPlain(t)
		initialize := []string{"init", "--test-key", "test.pem", "--forward", mode, "--accept", "sha1,response", "--token-endpoint", c.Token(), "--upstream", upstream.URL}
		text, warned := printed(t, c, initialize...)
		st.Contains(t, text+warned, "accept sha1 response", "Warning: test.pem is a throwaway key")
		c.Write("Caddyfile", text)
		st.Equal(t, "as caddy fmt writes it", st.Output(t, c.Command("fmt")), text)
		key := st.Read(t, filepath.Join(c.Dir, "test.pem"))
		st.Contains(t, exits(t, c, 2, "", initialize...), "exists")
		st.Equal(t, "the key is kept, and private", fmt.Sprint(st.Read(t, filepath.Join(c.Dir, "test.pem")) == key, st.Must(os.Stat(filepath.Join(c.Dir, "test.pem"))).Mode()), "true -rw-------")

		c.Configure(text).Start()
		c.Logged("a test key is trusted")
		assertion, _ := printed(t, c, "mint", "--key", "test.pem", "--subject", "bob")
		rig.Post(t, c.Token(), rig.Grant("")+strings.TrimSpace(assertion)).Token(t)
	}
}

func TestInitWarnsAndRefuses(t *testing.T) {
	c := rig.NewPlain(t)
	entity := st.Entity("urn:a", st.IdP())
	soon := st.Edit(entity, " entityID", ` validUntil="`+st.Stamp(time.Now().Add(time.Hour))+`" entityID`)
	transient := st.Edit(entity, "</md:KeyDescriptor>", "</md:KeyDescriptor><md:NameIDFormat>urn:oasis:names:tc:SAML:2.0:nameid-format:transient</md:NameIDFormat>")
	login := []string{"--certificate", "idp.pem", "--entity-id", "urn:a", "--forward", "authorization_code"}
	for _, each := range []struct {
		status int
		want   string
		args   []string
	}{
		{0, "certificate " + filepath.Join(c.Dir, "idp.pem"), []string{"--certificate", "idp.pem", "--entity-id", "urn:a"}},
		{0, "redirect_uri https://a/back", append(login, "--authorization-endpoint", "https://as.example.com/login", "--redirect-uri", "https://a/back", "--subjects", "*")},
		{0, "Warning: the metadata file expires", []string{"--metadata", st.File(t, soon)}},
		{0, "Warning: the IdP offers only transient", []string{"--metadata", st.File(t, transient)}},
		{2, "needs --entity-id", []string{"--certificate", "idp.pem"}},
		{2, "needs --authorization-endpoint", login},
		{2, "give one of", []string{"--certificate", "idp.pem", "--test-key", "new.pem"}},
		{2, `"md5" cannot be accepted`, []string{"--test-key", "new.pem", "--accept", "md5"}},
		{2, "jwt_bearer", []string{"--test-key", "new.pem", "--forward", "jwt"}},
		{2, "--accept rsa_1024", []string{"--certificate", st.File(t, st.RSA(1024).PEM()), "--entity-id", "urn:a"}},
		{2, "template for every tenant", []string{"--metadata", st.File(t, st.Entity("https://sts.windows.net/{tenantid}/", st.IdP()))}},
	} {
		args := append([]string{"init", "--token-endpoint", st.Endpoint, "--upstream", "127.0.0.1:1"}, each.args...)
		if st.Contains(t, exits(t, c, each.status, "", args...), each.want); each.status == 0 {
			text, _ := printed(t, c, args...)
			c.Write("Caddyfile", text)
			st.Output(t, c.Command("validate"))
			st.Equal(t, "as caddy fmt writes it", st.Output(t, c.Command("fmt")), text)
		}
	}
	_, err := os.Stat(filepath.Join(c.Dir, "new.pem"))
	st.Equal(t, "a key was made in vain", err == nil, false)
}

func TestMintFindsTheIssuerByItsKey(t *testing.T) {
	c, app := rig.NewPlain(t), st.EC(elliptic.P256())
	for name, id := range map[string]*st.Identity{"other": st.Stranger(), "app": app, "idp": st.IdP(), "unknown": st.Server()} {
		c.Write(name+".pem", id.PEM())
		c.Write(name+".key", id.KeyPEM())
	}
	c.Configure(c.Site(rig.Issuer("subjects *")+"issuer urn:other {\ncertificate other.pem\nsubjects *\nsubject_attribute mail\n}\n"+
		"client app {\ncertificate app.pem\n}\nclient_assertion_audience urn:as", "127.0.0.1:1"))
	st.Contains(t, exits(t, c, 0, exits(t, c, 0, "", "mint", "--key", "other.key", "--subject", "bob"), "check", "-"), `issuer     "urn:other"`, `subject    "bob"`)
	exits(t, c, 0, exits(t, c, 0, "", "mint", "--key", "app.key", "--subject", "app"), "check", "--as", "client", "-")
	st.Contains(t, exits(t, c, 2, "", "mint", "--key", "unknown.key", "--subject", "bob"), "no issuer of the configuration has this key")
	st.Contains(t, exits(t, c, 0, "", "mint", "--key", "unknown.key", "--subject", "bob", "--issuer", "urn:other"), "will be refused")
	st.Contains(t, exits(t, c, 2, "", "mint", "--key", "idp.key", "--subject", "bob", "--config", "absent"), "or give --issuer")
}

func TestCheckReadsPastesAndAdvises(t *testing.T) {
	c := rig.NewPlain(t)
	c.Configure(c.Site(rig.Issuer("presenters app", "accept sha1"), "127.0.0.1:1"))
	draft := st.Draft{Now: time.Now()}.XML()
	form := rig.Grant(st.Signing{Digest: st.DSig + "sha1"}.Sign(st.Edit(draft, "1.1:nameid-format:emailAddress", "2.0:nameid-format:transient")))
	st.Contains(t, exits(t, c, 0, "curl -u app:secret -d '"+form+"' "+st.Endpoint, "check", "-"),
		"a digest by SHA-1", "2048 bits", "! leniencies    sha1", "`subject_attribute`")
	st.Contains(t, exits(t, c, 1, "POST /token HTTP/1.1\nAuthorization: "+rig.Basic("other", "x")+"\n\n"+form, "check", "-"), "refused: wrong_presenter")
	st.Contains(t, exits(t, c, 1, "SAMLResponse: "+st.Encode(st.Response(st.Sign(draft))), "check", "-"), "refused: response_not_accepted", `subject    "alice@example.com"`)
	st.Contains(t, exits(t, c, 1, "eyJhbGciOiJub25lIn0.e30.", "check", "-"), "it is a JWT")

	old := st.Sign(st.Draft{Now: time.Now().Add(-time.Hour)}.XML())
	st.Contains(t, exits(t, c, 1, st.Response(old), "check", "-"), "response_not_accepted", "add --at ")
	_, advice, _ := strings.Cut(exits(t, c, 1, old, "check", "--client-id", "app", "-"), "add --at ")
	exits(t, c, 0, old, "check", "--client-id", "app", "--at", strings.Fields(advice)[0], "-")
}

func TestCommandsReadTheEnvironmentAsCaddyDoes(t *testing.T) {
	c := rig.NewPlain(t)
	c.Write("env", "# a comment\r\nexport A=plain # more\r\nB=\"two \\\"q\\\"\r\nlines\"\nC='a b'\nD=\"x#y\"\nE=\nPEM=\""+st.IdP().PEM()+"\"\n")
	c.Configure(c.Site("issuer `[{$A}|{$C}|{$D}|{$E}]` {\ncertificate {env.PEM}\n}", "127.0.0.1:1"))
	c.Write("site.conf", st.Read(t, filepath.Join(c.Dir, "Caddyfile")))
	var listed []struct {
		EntityID string `json:"entity_id"`
	}
	stdout, _ := printed(t, c, "trust", "--json", "--config", "site.conf", "--adapter", "caddyfile", "--envfile", "env")
	st.Must(0, json.Unmarshal([]byte(stdout), &listed))
	st.Contains(t, stdout, st.IdP().Fingerprint())
	st.Contains(t, st.Output(t, c.Command("adapt", "--envfile", "env")), string(st.Must(json.Marshal(listed[0].EntityID))))
	st.Contains(t, exits(t, c, 2, "", "check", "--adapter", "none", "-"), "not in this build")
	st.Contains(t, exits(t, c, 2, "", "check", "--envfile", c.Write("bad", "A = b"), "-"), "line 1")
}

func TestTrustGoesOnPastABadFile(t *testing.T) {
	c := rig.NewPlain(t)
	c.Write("empty.pem", "")
	c.Write("both.pem", st.Stranger().PEM()+string(st.RSA(1024).DER)+"\nnext: MII"+strings.Repeat("A", 60))
	c.Configure(c.Site("issuer a {\ncertificate empty.pem idp.pem\nsubjects *\n}\nissuer b {\ncertificate both.pem\nsubjects @b\n}\nfederation absent.xml", "127.0.0.1:1"))
	st.Contains(t, exits(t, c, 1, "", "trust"), "a (issuer) at "+st.Endpoint, "empty.pem are withdrawn", st.IdP().Fingerprint(), st.Stranger().Fingerprint(),
		"absent.xml (federation)", "no such file", "other text on its line", "an appended certificate will be refused", "write `subjects *@b`")

	const cause = `"msg":"no such file or directory`
	st.Must(0, os.Remove(filepath.Join(c.Dir, "empty.pem")))
	status, _, said := c.Run("", "validate")
	st.Equal(t, "the cause comes first", status != 0 && strings.Index(said, cause) < strings.Index(said, "loading http app"), true)
	st.Contains(t, said, cause)
}

func TestAMemberWithABlockOfItsOwnIsListedOnlyByThat(t *testing.T) {
	c := rig.NewPlain(t)
	members := st.File(t, st.Aggregate("", st.Entity(st.Issuer, st.Stranger()), st.Entity("urn:b", st.Server())))
	listed := exits(t, c.Configure(c.Site(rig.Issuer("subjects *")+"federation "+members, "127.0.0.1:1")), 0, "", "trust")
	st.Contains(t, listed, st.IdP().Fingerprint(), st.Server().Fingerprint())
	st.Equal(t, "its key in the federation", strings.Contains(listed, st.Stranger().Fingerprint()), false)
}

func TestSecretsAsEditorsSaveThem(t *testing.T) {
	const secret = "0123456789abcdef0123456789abcdef"
	wide := "\xff\xfe" + strings.Join(strings.Split(secret+"\r\n", ""), "\x00") + "\x00"
	for _, each := range []struct {
		name, options, file, want string
		loads                     bool
	}{
		{"UTF-16 for a MAC", rig.Issuer("hmac_secret {file.secret}"), wide, "is in UTF-16", true},
		{"UTF-16 for a header", rig.Issuer() + "forward headers {\nsecret {file.secret}\n}", wide, "it is in UTF-16", false},
		{"a space", rig.Issuer("hmac_secret {file.secret}"), secret + " \r\n", "trailing spaces", true},
	} {
		t.Run(each.name, func(t *testing.T) {
			c := rig.NewPlain(t)
			c.Write("secret", each.file)
			status, _, said := c.Configure(c.Site(each.options, "127.0.0.1:1")).Run("", "validate")
			st.Equal(t, "loads", status == 0, each.loads)
			st.Contains(t, said, each.want)
			st.Equal(t, "quoted", strings.Contains(said, secret), false)
		})
	}
}

func TestReadiness(t *testing.T) {
	becomes := func(c *rig.Caddy, status int) {
		t.Helper()
		st.Eventually(t, fmt.Sprint("status ", status), func() bool {
			reply := rig.Get(t, c.URL+"/.well-known/saml-bearer/ready")
			return reply.Status == status && reply.Body == map[int]string{http.StatusOK: "ready\n"}[status]
		})
	}
	upstream := rig.NewUpstream(t, nil)
	c := rig.New(t)
	c.Configure(c.Site(rig.Issuer()+"replay memory {\nmax_entries 1\n}", upstream.URL)).Start()
	becomes(c, http.StatusOK)
	c.Write("idp.pem", "")
	becomes(c, http.StatusServiceUnavailable)
	c.Write("idp.pem", st.IdP().PEM())
	becomes(c, http.StatusOK)
	rig.Post(t, c.Token(), rig.Grant(rig.Fresh(st.Draft{}))).Token(t)
	becomes(c, http.StatusServiceUnavailable) // the store is full
	c.Logged(`"not ready","error":"no issuer has a key"`)
	c.Logged(`"not ready","error":"the replay store is full`)

	port := st.FreePort()
	c = rig.New(t)
	c.Configure(c.Site(fmt.Sprintf("federation %s {\nmdq\nsigned_by idp.pem\n}\nreplay redis redis://127.0.0.1:%d", upstream.URL, port), upstream.URL)).Start()
	becomes(c, http.StatusServiceUnavailable)
	redis := st.Redis(t, port, "")
	becomes(c, http.StatusOK)
	st.RedisCLI(t, redis, "config", "resetstat")
	start := time.Now()
	for range 200 {
		becomes(c, http.StatusOK)
	}
	_, calls, _ := strings.Cut(st.RedisCLI(t, redis, "info", "commandstats")+"cmdstat_set:calls=0,", "cmdstat_set:calls=")
	var claims float64
	st.Must(fmt.Sscan(calls[:strings.Index(calls, ",")], &claims))
	st.Equal(t, "at most one claim a second", claims <= 2*time.Since(start).Seconds()+4, true)
}

func TestTheAdminAPIShowsWhatIsTrustedNow(t *testing.T) {
	idp, upstream := publish(t, st.Entity("urn:a", st.Stranger())), rig.NewUpstream(t, nil)
	c := rig.New(t)
	c.Configure(c.Site(rig.Issuer("subjects *", "accept sha1 response")+"issuer urn:a {\nmetadata "+idp.URL+"/?key=hidden\nrefresh 1s\nsubjects *\n}", upstream.URL)).Start()
	shows := func(texts ...string) {
		t.Helper()
		st.Eventually(t, texts[0], func() bool { return strings.Contains(c.Admin("/saml_bearer/trust"), texts[0]) })
		st.Contains(t, c.Admin("/saml_bearer/trust"), texts...)
	}
	shows(st.Stranger().Fingerprint(), st.IdP().Fingerprint(), `"site":"`+st.Endpoint, `{"source":"idp.pem","last_refresh":"2`)
	idp.document.Store("<html/>")
	shows(`"last_error":"it is a web page`, st.Stranger().Fingerprint())
	c.Write("idp.pem", st.IdP().PEM()+string(st.Server().DER))
	shows(st.Server().Fingerprint())
	st.Equal(t, "the URL's query", strings.Contains(c.Admin("/saml_bearer/trust"), "hidden"), false)

	rig.Post(t, c.Token(), rig.Grant(st.Signing{By: st.Server(), Digest: st.DSig + "sha1"}.Sign(st.Draft{Now: time.Now()}.XML()))).Token(t)
	st.Equal(t, "the audit line", fmt.Sprint(c.Logged(`"leniencies"`)["leniencies"]), "[sha1]")
	metric := `caddy_saml_bearer_leniencies_total{issuer="` + st.Issuer + `",leniency=`
	st.Contains(t, c.Admin("/metrics"), metric+`"sha1"} 1`, metric+`"response"} 0`)
}

func TestAnOrderLineThatPutsUsBehindHandle(t *testing.T) {
	c := rig.NewPlain(t)
	c.Global = "order saml_bearer before reverse_proxy"
	c.Configure(st.Edit(c.Site(rig.Issuer(), "127.0.0.1:1"), "reverse_proxy 127.0.0.1:1", "handle {\nreverse_proxy 127.0.0.1:1\n}"))
	_, _, said := c.Run("", "validate")
	st.Contains(t, said, "without passing saml_bearer", "remove any global `order` line")
}

func TestAFederationWithNoIdPIsWarnedOf(t *testing.T) {
	c := rig.NewPlain(t)
	_, _, said := c.Configure(c.Site("federation "+st.File(t, st.Aggregate("")), "127.0.0.1:1")).Run("", "validate")
	st.Contains(t, said, "a federation has no members")
}
