package cli_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	_ "github.com/caddyserver/caddy/v2/modules/logging" // for the log filter that init writes
	"github.com/spf13/cobra"

	_ "github.com/caddysamlbearer/caddy-saml-bearer" // init reads what it writes, with the directive
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/cli"
)

// The exit statuses of the command.
const (
	succeeded = 0
	refused   = 1
	mistaken  = 2
)

type result struct {
	status         int
	stdout, stderr string
}

// run runs `caddy saml-bearer` at noon, with a data directory of its own.
func run(t *testing.T, stdin string, args ...string) result {
	t.Helper()
	t.Setenv("XDG_DATA_HOME", t.TempDir())
	root := &cobra.Command{Use: "saml-bearer"}
	cli.Command(st.Noon).CobraFunc(root)
	var stdout, stderr strings.Builder
	root.SetIn(strings.NewReader(stdin))
	root.SetOut(&stdout)
	root.SetErr(&stderr)
	root.SetArgs(args)
	status := statusOf(root.ExecuteContext(t.Context()))
	return result{status, stdout.String(), stderr.String()}
}

// statusOf does what Caddy's main does. Caddy does not export the error type that has a status.
func statusOf(err error) int {
	if err == nil {
		return succeeded
	}
	status := reflect.Indirect(reflect.ValueOf(err)).FieldByName("ExitCode")
	if status.IsValid() {
		return int(status.Int())
	}
	return refused
}

// expect holds a result to a status, and to phrases in either output.
func (r result) expect(t *testing.T, status int, phrases ...string) {
	t.Helper()
	if r.status != status {
		t.Errorf("exit status %d, want %d:\n%s%s", r.status, status, r.stdout, r.stderr)
	}
	st.Contains(t, r.stdout+r.stderr, phrases...)
}

// block is a handler that trusts st.Issuer, whose further members are given.
func block(endpoint, members string) string {
	const handler = `{"handler": "saml_bearer", "token_endpoints": [%q], "issuers": [{"entity_id": %q, %s}]}`
	return fmt.Sprintf(handler, endpoint, st.Issuer, members)
}

func certificate(t *testing.T, of *st.Identity) string {
	return fmt.Sprintf(`"certificates": [%q]`, st.File(t, of.PEM()))
}

// configuration writes a JSON configuration with one route, and returns its path.
func configuration(t *testing.T, handlers ...string) string {
	route := `{"handle": [` + strings.Join(handlers, ",") + `]}`
	return st.File(t, `{"apps": {"http": {"servers": {"srv0": {"routes": [`+route+`]}}}}}`)
}

func oneIssuer(t *testing.T) string {
	return configuration(t, block(st.Endpoint, certificate(t, st.IdP())))
}

func TestMistakesInUsage(t *testing.T) {
	config := oneIssuer(t)
	key := st.File(t, st.IdP().KeyPEM())
	mint := func(more ...string) []string {
		return append([]string{"mint", "--config", config, "--key", key, "--subject", "alice"}, more...)
	}
	probe := func(more ...string) []string { return append([]string{"probe"}, mint(more...)[1:]...) }
	for _, c := range []struct {
		name string
		args []string
		why  string
	}{
		{"an unknown command", []string{"verify"}, `unknown command "verify"`},
		{"an unknown flag", []string{"trust", "--all"}, "see `saml-bearer trust --help`"},
		{"an argument too many", []string{"trust", "Caddyfile"}, `unexpected argument "Caddyfile"`},
		{"no assertion", []string{"check", "--config", config}, "name one file"},
		{"an unknown role", []string{"check", "--as", "user", "-"}, "neither grant nor client"},
		{"no IP address", []string{"check", "--address", "here", "-"}, "not an IP address"},
		{"no time", []string{"trust", "--at", "noon"}, "is not a time"},
		{"an unknown endpoint", []string{"check", "--config", config, "--endpoint", "https://b.example/", "-"},
			"is no token_endpoint or client_endpoint"},
		{"no configuration", []string{"trust", "--config", filepath.Join(t.TempDir(), "none")},
			"name the configuration with --config"},
		{"no handler", []string{"trust", "--config", configuration(t)}, "has no saml_bearer handler"},
		{"an unknown option", []string{"trust", "--config", configuration(t, block(st.Endpoint, `"colour": 1`))},
			`unknown field "colour"`},
		{"an unknown adapter", []string{"trust", "--config", config, "--adapter", "toml"}, "is not in this build"},
		{"a bad environment file", []string{"trust", "--envfile", st.File(t, "# remark\nA = b")},
			"line 2 is not NAME=VALUE"},
		{"no subject", []string{"mint", "--key", key}, "--subject is required"},
		{"an attribute without a value", mint("--attribute", "staff"), "is not NAME=VALUE"},
		{"the certificate of another key", mint("--cert", st.File(t, st.Stranger().PEM())),
			"--cert is not the certificate of --key"},
		{"a probe for nobody", []string{"probe", "--key", key}, "--subject is required"},
		{"a secret of no client", probe("--client-secret", "s"), "--client-secret needs --client-id"},
		{"an empty secret", probe("--client-id", "app", "--client-secret", ""), "--client-secret is empty"},
		{"a secret that is not set", probe("--client-id", "app", "--client-secret", "{env.NO_SUCH_SECRET}"), "is not set"},
		{"an empty upstream", probe("--upstream", ""), "--upstream is empty"},
		{"an upstream with no scheme", probe("--upstream", "localhost:9000"), "--upstream must be an http or https URL"},
		{"a password in the URL", probe("--url", "http://app:s@127.0.0.1:1/token"), "--url must be an http or https URL"},
		{"a certificate for a key", probe("--key", st.File(t, st.IdP().PEM())), "--key"},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := run(t, "", c.args...)
			got.expect(t, mistaken, c.why)
			st.Equal(t, "standard output", got.stdout, "")
		})
	}
}

func TestCheck(t *testing.T) {
	config := oneIssuer(t)
	draft := st.Draft{Now: st.Noon()}.XML()
	good := st.Sign(draft)
	yesterday := st.Noon().Add(-24 * time.Hour)
	old := st.Sign(st.Draft{Now: yesterday}.XML())
	justAfter := yesterday.Add(time.Second).Format(time.RFC3339)
	for _, c := range []struct {
		name, input string
		flags       []string
		status      int
		phrases     []string
	}{
		{"XML", good, nil, succeeded, []string{"accepted (replay was not checked)", st.Subject}},
		{"base64url", st.Encode(good), nil, succeeded, []string{"accepted"}},
		{"signed by a stranger", st.Signing{By: st.Stranger()}.Sign(draft), nil, refused,
			[]string{"refused: unknown_key", "UNVERIFIED", `"` + st.Subject + `" (unverified)`}},
		{"expired", old, nil, refused, []string{"refused: expired", "add --at " + justAfter}},
		{"expired, but judged as of then", old, []string{"--at", justAfter}, succeeded, []string{"accepted"}},
		{"a grant as a client's assertion", good, []string{"--as", "client"}, refused, []string{"refused: client_not_allowed"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			args := append([]string{"check", "--config", config, "-"}, c.flags...)
			run(t, c.input, args...).expect(t, c.status, c.phrases...)
		})
	}
}

func TestCheckAsJSON(t *testing.T) {
	old := st.File(t, st.Sign(st.Draft{Now: st.Noon().Add(-24 * time.Hour)}.XML()))
	got := run(t, "", "check", "--config", oneIssuer(t), "--json", old)
	got.expect(t, refused)
	var verdict map[string]any
	st.Must(0, json.Unmarshal([]byte(got.stdout), &verdict))
	st.Equal(t, "accepted", verdict["accepted"], any(false))
	st.Equal(t, "reason", verdict["reason"], any("expired"))
}

func TestCheckChoosesAmongSites(t *testing.T) {
	const other = "https://other.example/token"
	config := configuration(t, block(other, certificate(t, st.Stranger())), block(st.Endpoint, certificate(t, st.IdP())))
	good := st.Sign(st.Draft{Now: st.Noon()}.XML())
	t.Run("the site that accepts", func(t *testing.T) {
		run(t, good, "check", "--config", config, "-").expect(t, succeeded, "judged for "+st.Endpoint)
	})
	t.Run("the site that is named", func(t *testing.T) {
		got := run(t, good, "check", "--config", config, "--endpoint", other, "-")
		got.expect(t, refused, "judged for "+other, "refused: unknown_key")
	})
}

func TestCheckWarnsOfAWayAroundTheBlock(t *testing.T) {
	const proxy = `{"handler": "reverse_proxy", "upstreams": [{"dial": "backend:80"}]}`
	const beside = `{"handler": "subroute", "routes": [{"match": [{"path": ["/api/*"]}], "handle": [` + proxy + `]}]}`
	config := configuration(t, beside, block(st.Endpoint, certificate(t, st.IdP())), proxy)
	got := run(t, st.Sign(st.Draft{Now: st.Noon()}.XML()), "check", "--config", config, "-")
	got.expect(t, succeeded)
	st.Contains(t, got.stderr, "without passing saml_bearer", "path /api/*")
}

func TestTrust(t *testing.T) {
	lapsed := st.Certify(st.IdP().Key, st.Noon().Add(-72*time.Hour))
	metadata := func(xml string) string { return fmt.Sprintf(`"metadata": %q`, st.File(t, xml)) }
	expired := st.Edit(st.Entity(st.Issuer, st.IdP()), " ID=", ` validUntil="`+st.Stamp(st.Noon())+`" ID=`)
	for _, c := range []struct {
		name, keys string
		status     int
		phrase     string
	}{
		{"a certificate", certificate(t, st.IdP()), succeeded, st.IdP().Fingerprint()},
		{"an expired certificate", certificate(t, lapsed), succeeded, "ago, and still trusted"},
		{"a secret", `"hmac_secret": "hidden, and long enough"`, succeeded, "an HMAC secret"},
		{"metadata", metadata(st.Entity(st.Issuer, st.Stranger())), succeeded, st.Stranger().Fingerprint()},
		{"expired metadata", metadata(expired), refused, "the metadata expired at"},
		{"a file of something else", fmt.Sprintf(`"certificates": [%q]`, st.File(t, "<html/>")), refused, "a web page"},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := run(t, "", "trust", "--config", configuration(t, block(st.Endpoint, c.keys)))
			got.expect(t, c.status, st.Issuer+" (issuer) at "+st.Endpoint, c.phrase)
			st.Equal(t, "the secret is printed", strings.Contains(got.stdout+got.stderr, "hidden"), false)
		})
	}
}

func TestAMemberCannotSteerTheTerminal(t *testing.T) {
	members := st.File(t, st.Aggregate("", st.Entity("urn:a&#x9b;2J", st.IdP())))
	const handler = `{"handler": "saml_bearer", "token_endpoints": [%q], "federations": [{"metadata": %q}]}`
	got := run(t, "", "trust", "--config", configuration(t, fmt.Sprintf(handler, st.Endpoint, members)))
	got.expect(t, succeeded, "urn:a?2J (federation)")
}

func TestTheEnvironmentFile(t *testing.T) {
	const name = "CLI_TEST_CERTIFICATE"
	config := configuration(t, block(st.Endpoint, `"certificates": ["{env.`+name+`}"]`))
	path := st.File(t, st.IdP().PEM())
	for _, c := range []struct {
		name, file, alreadySet string
		want                   *st.Identity
	}{
		{"a plain value", name + "=" + path, "", st.IdP()},
		{"exported and with a remark", "export " + name + "=" + path + " # the IdP\r\n", "", st.IdP()},
		{"several lines in quotes", name + `="` + st.IdP().PEM() + `"`, "", st.IdP()},
		{"the environment wins", name + "=" + path, st.File(t, st.Stranger().PEM()), st.Stranger()},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Setenv(name, c.alreadySet) // which also undoes what the command sets
			if c.alreadySet == "" {
				st.Must(0, os.Unsetenv(name))
			}
			got := run(t, "", "trust", "--config", config, "--envfile", st.File(t, c.file))
			got.expect(t, succeeded, c.want.Fingerprint())
		})
	}
}

func TestWhatIsMintedIsChecked(t *testing.T) {
	config := oneIssuer(t)
	for _, c := range []struct {
		name    string
		key     *st.Identity
		flags   []string
		warning string
		status  int
		phrase  string
	}{
		{"as the configuration expects", st.IdP(), nil, "", succeeded, `subject    "bob"`},
		{"as XML", st.IdP(), []string{"--xml"}, "", succeeded, `subject    "bob"`},
		{"for another audience", st.IdP(), []string{"--audience", "urn:other"}, "", refused, "refused: wrong_audience"},
		{"with a key that is not trusted", st.Stranger(), nil, "does not trust this key", refused, "refused: unknown_key"},
	} {
		t.Run(c.name, func(t *testing.T) {
			args := []string{"mint", "--config", config, "--key", st.File(t, c.key.KeyPEM()), "--subject", "bob"}
			minted := run(t, "", append(args, c.flags...)...)
			minted.expect(t, succeeded, c.warning)
			run(t, minted.stdout, "check", "--config", config, "-").expect(t, c.status, c.phrase)
		})
	}
}

func runInit(t *testing.T, flags ...string) result {
	t.Helper()
	return run(t, "", append([]string{"init", "--token-endpoint", st.Endpoint, "--upstream", "backend:80"}, flags...)...)
}

func TestInit(t *testing.T) {
	metadata := func(xml string, more ...string) []string {
		return append([]string{"--metadata", st.File(t, xml)}, more...)
	}
	entity := st.Entity("urn:a", st.IdP())
	two := st.Aggregate("", entity, st.Entity("urn:b", st.Stranger()))
	signer := st.File(t, st.IdP().PEM())
	for _, c := range []struct {
		name   string
		flags  []string
		status int
		phrase string
	}{
		{"one IdP", metadata(entity), succeeded, "issuer urn:a {"},
		{"an aggregate", metadata(two), succeeded, "\t\tfederation "},
		{"one IdP of an aggregate", metadata(two, "--entity-id", "urn:b"), succeeded, "issuer urn:b {"},
		{"signed metadata", metadata(st.Sign(entity), "--signed-by", signer), succeeded, "signed_by " + signer},
		{"metadata under SHA-1", metadata(st.Signing{Digest: st.DSig + "sha1"}.Sign(entity), "--signed-by", signer, "--accept", "sha1"), succeeded, "accept sha1"},
		{"a certificate", []string{"--certificate", signer, "--entity-id", "urn:a"}, succeeded, "certificate " + signer},
		{"an ID with a brace is quoted", metadata(st.Entity("urn:a }", st.IdP())), succeeded, "issuer `urn:a }` {"},

		{"no keys", nil, mistaken, "give one of --metadata, --certificate and --test-key"},
		{"a certificate without an ID", []string{"--certificate", signer}, mistaken, "--certificate needs --entity-id"},
		{"an IdP that is not there", metadata(two, "--entity-id", "urn:c"), mistaken, "those present are"},
		{"an IdP without a key", metadata(st.Entity("urn:a")), mistaken, "no usable signing key"},
		{"no signature", metadata(entity, "--signed-by", signer), mistaken, "not one by `signed_by`"},
		{"an ID that reads the environment", metadata(st.Entity("urn:{$HOME}", st.IdP())), mistaken,
			"cannot be written in a Caddyfile"},
		{"an ID that adds a line", metadata(st.Entity("urn:a&#10;b", st.IdP())), mistaken,
			"cannot be written in a Caddyfile"},
		{"an ID that Caddy would rewrite", metadata(st.Entity("urn:{host}", st.IdP())), mistaken, "would be read as a placeholder"},
		{"a pattern that it would", metadata(entity, "--subjects", "*@{host}"), mistaken, "would be read as a placeholder"},
		{"an ID with braces that it would not", metadata(st.Entity("urn:{1234}", st.IdP())), succeeded, "issuer `urn:{1234}` {"},
		{"a file name that it would expand", []string{"--test-key", filepath.Join(t.TempDir(), "{env.HOME}")}, mistaken, "placeholder"},
		{"a socket as a URL", metadata(entity, "--upstream", "unix:///run/as.sock"), succeeded, "reverse_proxy unix//run/as.sock\n"},
		{"a socket as nginx has it", metadata(entity, "--upstream", "unix:/run/as.sock"), succeeded, "reverse_proxy unix//run/as.sock\n"},
		{"an origin with a slash", metadata(entity, "--upstream", "https://[::1]:8443/"), succeeded, "reverse_proxy https://[::1]:8443\n"},
		{"an upstream from the environment", metadata(entity, "--upstream", "{env.AS}"), succeeded, "reverse_proxy `{env.AS}`\n"},
		{"an upstream that the caller would choose", metadata(entity, "--upstream", "{host}:9"), mistaken, "not one fixed address"},
		{"the same in full", metadata(entity, "--upstream", "unix//run/{http.request.host}"), mistaken, "not one fixed address"},
		{"an upstream that is a matcher", metadata(entity, "--upstream", "/run/as.sock"), mistaken, "not one fixed address"},
		{"an upstream with a path", metadata(entity, "--upstream", "http://as:9000/token"), mistaken, "not one fixed address"},
		{"two upstreams", metadata(entity, "--upstream", "a:1 b:2"), mistaken, "not one fixed address"},
		{"a scheme that Caddy lacks", metadata(entity, "--upstream", "ajp://as:8009"), mistaken, "no valid Caddyfile"},
		{"a login without its URLs", metadata(entity, "--forward", "authorization_code"), mistaken,
			"needs --authorization-endpoint"},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := runInit(t, c.flags...)
			got.expect(t, c.status, c.phrase)
			st.Equal(t, "a Caddyfile is printed", got.stdout != "", c.status == succeeded)
		})
	}
}

func TestATestKeyIsPrivateAndReplacesNoFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "test-idp.pem")
	runInit(t, "--test-key", path).expect(t, succeeded, "certificate "+path, "throwaway key")
	st.Equal(t, "mode", st.Must(os.Stat(path)).Mode().Perm(), 0o600)
	written := st.Read(t, path)

	runInit(t, "--test-key", path).expect(t, mistaken, "exists; name a new file")
	st.Equal(t, "the file is unchanged", st.Read(t, path) == written, true)

	config := configuration(t, block(st.Endpoint, fmt.Sprintf(`"certificates": [%q]`, path)))
	run(t, "", "trust", "--config", config).expect(t, succeeded, "a test key is trusted")
}

func TestInitWritesBothFilesOrNeither(t *testing.T) {
	dir := t.TempDir()
	output, key := filepath.Join(dir, "Caddyfile"), filepath.Join(dir, "key.pem")
	files := func() int { return len(st.Must(os.ReadDir(dir))) }
	runInit(t, "--output", output, "--test-key", key, "--accept", "md5").expect(t, mistaken, "cannot be accepted")
	runInit(t, "--output", output, "--test-key", st.File(t, "mine")).expect(t, mistaken, "exists")
	runInit(t, "--output", filepath.Join(dir, "none/Caddyfile"), "--test-key", key).expect(t, mistaken, "no such file")
	runInit(t, "--output", output, "--test-key", output).expect(t, mistaken, "exists")
	st.Equal(t, "files after failures", files(), 0)

	got := runInit(t, "--output", output, "--test-key", key)
	got.expect(t, succeeded, "throwaway key")
	st.Equal(t, "what is printed", got.stdout, "")
	written := st.Read(t, output)
	st.Contains(t, written, "certificate "+key)
	runInit(t, "--output", output, "--test-key", key+"2").expect(t, mistaken, "Caddyfile exists")
	st.Equal(t, "what is left", fmt.Sprint(files(), st.Read(t, output) == written), "2 true")
}

func TestVersion(t *testing.T) {
	run(t, "", "version").expect(t, succeeded, "caddy-saml-bearer v", "(Caddy ")
}

func TestAFederationWithNoIdP(t *testing.T) {
	handler := fmt.Sprintf(`{"handler": "saml_bearer", "token_endpoints": [%q], "federations": [{"metadata": %q}]}`, st.Endpoint, st.File(t, st.Aggregate("")))
	run(t, "", "trust", "--config", configuration(t, handler)).expect(t, refused, "✗ it has no SAML 2.0 identity provider")
}
