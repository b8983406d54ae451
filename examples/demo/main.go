// Demo exchanges a SAML assertion for a token of ory/fosite, which knows no SAML.
package main

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/examples/demo/fositeserver"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

const grantType = "urn:ietf:params:oauth:grant-type:saml2-bearer"

//go:embed Caddyfile
var caddyfile string

type demo struct {
	binary, dir, site string
	port              int
}

func main() {
	binary := flag.String("caddy", "", "the Caddy binary, built with the module")
	keep := flag.Bool("keep", false, "keep running until Ctrl-C")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, *binary, *keep)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, binary string, keep bool) error {
	dir, err := os.MkdirTemp("", "saml-bearer-demo")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	d := demo{binary: binary, dir: dir, port: st.FreePort()}
	d.site = fmt.Sprintf("http://127.0.0.1:%d", d.port)
	for name, content := range map[string]string{"Caddyfile": caddyfile, "idp.pem": st.IdP().PEM(), "idp.key": st.IdP().KeyPEM()} {
		if err := os.WriteFile(d.path(name), []byte(content), 0o600); err != nil {
			return err
		}
	}
	handler, err := fositeserver.New(d.endpoint(), d.site+"/.well-known/saml-bearer/jwks.json", http.DefaultClient)
	if err != nil {
		return err
	}
	upstream := httptest.NewServer(handler)
	defer upstream.Close()
	stop, err := d.startCaddy(ctx, upstream.URL)
	if err != nil {
		return err
	}
	defer stop()

	fmt.Printf("\nory/fosite, which knows no SAML, is at %s\nCaddy stands before it at %s, with examples/demo/Caddyfile\n", upstream.URL, d.site)
	if err := d.show(ctx); err != nil {
		return err
	}
	if err := d.probe(ctx, upstream.URL); err != nil {
		return err
	}
	fmt.Printf("\nTo try it by hand:\n\n  curl -u %s:%s %s \\\n    -d grant_type=%s \\\n    -d assertion=\"$(%s %s)\"\n\n",
		fositeserver.ClientID, fositeserver.ClientSecret, d.endpoint(), grantType, d.binary, strings.Join(d.mintArguments(), " "))
	if !keep {
		fmt.Println("The servers stop now. `make demo KEEP=1` keeps them running for that.")
		return nil
	}
	fmt.Printf("Running until Ctrl-C. Caddy's log is %s\n", d.path("caddy.log"))
	<-ctx.Done()
	return nil
}

func (d demo) path(name string) string { return filepath.Join(d.dir, name) }
func (d demo) endpoint() string        { return d.site + "/oauth/token" }

// caddy prepares a command whose data stays in the demo's directory.
func (d demo) caddy(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, d.binary, args...) //nolint:gosec // The binary that make has just built.
	cmd.Dir, cmd.Env = d.dir, append(os.Environ(), "XDG_DATA_HOME="+d.dir, "XDG_CONFIG_HOME="+d.dir, "SITE="+d.site)
	return cmd
}

func (d demo) startCaddy(ctx context.Context, upstream string) (stop func(), err error) {
	log, err := os.Create(d.path("caddy.log"))
	if err != nil {
		return nil, err
	}
	cmd := d.caddy(ctx, "run")
	cmd.Env, cmd.Stderr = append(cmd.Env, "UPSTREAM="+upstream), log
	if err := errors.Join(cmd.Start(), log.Close()); err != nil {
		return nil, err
	}
	stop = func() { _, _ = cmd.Process.Kill(), cmd.Wait() }
	for range 200 {
		if st.Listening(d.port) {
			return stop, nil
		}
		time.Sleep(100 * time.Millisecond)
	}
	stop()
	text, _ := os.ReadFile(d.path("caddy.log"))
	return nil, fmt.Errorf("caddy did not start:\n%s", text)
}

func (d demo) mintArguments() []string {
	return []string{
		"saml-bearer", "mint", "--key", d.path("idp.key"), "--cert", d.path("idp.pem"), "--issuer", st.Issuer,
		"--subject", st.Subject, "--audience", d.endpoint(), "--recipient", d.endpoint(),
	}
}

// show takes the steps, and fails if one does not end as it says.
func (d demo) show(ctx context.Context) error {
	first, err1 := d.caddy(ctx, append(d.mintArguments(), "--xml")...).Output()
	second, err2 := d.caddy(ctx, append(d.mintArguments(), "--xml")...).Output()
	if err := errors.Join(err1, err2); err != nil {
		return fmt.Errorf("minting: %w", err)
	}
	var failures []error
	step := func(title, address string, form url.Values, field, want string) map[string]any {
		fmt.Printf("\n%s\n", title)
		fields, err := post(ctx, address, form)
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", title, err))
		} else if fields[field] != want {
			failures = append(failures, fmt.Errorf("%s: %s is not %q", title, field, want))
		}
		return fields
	}
	grant := func(xml string) url.Values {
		return url.Values{"grant_type": {grantType}, "assertion": {st.Encode(xml)}}
	}
	issued := step("1. A signed assertion for "+st.Subject+" buys a token", d.endpoint(), grant(string(first)), "token_type", "bearer")
	step("2. fosite says whose token that is", d.site+"/oauth/introspect", url.Values{"token": {fmt.Sprint(issued["access_token"])}}, "sub", st.Subject)
	step("3. The same assertion again is refused", d.endpoint(), grant(string(first)), "error", "invalid_grant")
	step("4. So is a new one with alice changed to admin", d.endpoint(), grant(st.Edit(string(second), "alice", "admin")), "error", "invalid_grant")
	return errors.Join(failures...)
}

// probe fails if a rule does.
func (d demo) probe(ctx context.Context, upstream string) error {
	fmt.Print("\n5. `caddy saml-bearer probe` tries what else an outsider could\n\n")
	cmd := d.caddy(ctx, "saml-bearer", "probe", "--key", "idp.key", "--subject", st.Subject,
		"--client-id", fositeserver.ClientID, "--client-secret", fositeserver.ClientSecret, "--upstream", upstream)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("probing: %w", err)
	}
	return nil
}

// post sends a form as the partner, prints the response, and returns its JSON fields.
func post(ctx context.Context, address string, form url.Values) (map[string]any, error) {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, strings.NewReader(form.Encode()))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.SetBasicAuth(fositeserver.ClientID, fositeserver.ClientSecret)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, err
	}
	fmt.Printf("   %d %s\n", response.StatusCode, strings.TrimSpace(string(body)))
	var fields map[string]any
	err = json.Unmarshal(body, &fields)
	return fields, err
}
