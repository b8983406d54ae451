package e2e

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

func files(patterns ...string) []string {
	var paths []string
	for _, pattern := range patterns {
		paths = append(paths, st.Must(filepath.Glob(rig.Repository(pattern)))...)
	}
	return paths
}

// found returns the first group of each match in the files, of which there must be some.
func found(t *testing.T, expression string, paths ...string) []string {
	t.Helper()
	var all []string
	for _, path := range paths {
		for _, match := range regexp.MustCompile(expression).FindAllStringSubmatch(st.Read(t, path), -1) {
			all = append(all, match[1])
		}
	}
	if all == nil {
		t.Fatalf("nothing matches %s", expression)
	}
	return all
}

func pages() []string {
	return files("*.md", "docs/*.md", "examples/*/README.md", "internal/test/*/README.md")
}

func TestEveryCaddyfileLoads(t *testing.T) {
	c := rig.NewPlain(t)
	for _, text := range slices.Concat(
		found(t, "(?s)```caddyfile\n(.*?)```", pages()...), found(t, `(?s)(.+)`, files("examples/*/Caddyfile")...),
		found(t, `(?s)Caddyfile: \|\n(.*?)---`, files("examples/deploy/kubernetes.yaml")...),
	) {
		switch {
		case strings.Contains(text, "saml_bearer {"):
		case strings.HasPrefix(text, "{"): // global options
			text += c.Site(rig.Issuer(), "127.0.0.1:1")
		default: // options of the directive
			text = c.Site(rig.Issuer("subjects *")+text, "127.0.0.1:1")
		}
		for _, name := range regexp.MustCompile(`[\w-]+\.(pem|key)`).FindAllString(text, -1) {
			c.Write(name, st.IdP().PEM()+st.IdP().KeyPEM())
		}
		for _, match := range regexp.MustCompile(`\{env\.(\w+)\}`).FindAllStringSubmatch(text, -1) {
			c.Env = append(c.Env, match[1]+"=a secret for this test")
		}
		c.Write("Caddyfile", text)
		if status, _, stderr := c.Run("", "validate"); status != 0 {
			t.Errorf("%s\n%s", text, stderr)
		}
	}
}

func TestEveryOptionIsDocumented(t *testing.T) {
	manual := strings.ReplaceAll(st.Read(t, rig.Repository("docs/configuration.md")), `\|`, "|")
	for _, name := range slices.Concat(
		found(t, `\bg\.[A-Z]\w+\("([^"]+)"`, files("caddyfile.go")...),
		found(t, `json:"(\w+)`, files("internal/config/config.go", "exchange/codeflow.go")...),
		found(t, `json:"(\w+)`, files("exchange/internal/policy/policy.go")...),
	) {
		if !strings.Contains(manual, "`"+name+"`") {
			t.Errorf("%s is not documented", name)
		}
	}
}

func TestEveryReasonIsDocumented(t *testing.T) {
	source := found(t, `Reason = "(\w+)"`, files("validate/*.go", "exchange/internal/oauth/*.go")...)
	manual := found(t, `### (\w+)`, files("docs/reasons.md")...)
	if slices.Sort(source); !slices.Equal(source, slices.Sorted(slices.Values(manual))) {
		t.Errorf("the source has %v, and the docs %v", source, manual)
	}
}

func TestTheDocsPointToWhatExists(t *testing.T) {
	tests := found(t, `func (Test\w+)`, files("*/*_test.go", "*/internal/*/*_test.go", "internal/*/*/*_test.go")...)
	for _, name := range found(t, "`(Test\\w+)`", files("docs/conformance.md", "docs/architecture.md")...) {
		if !slices.Contains(tests, name) {
			t.Errorf("there is no %s", name)
		}
	}
	for _, page := range pages() {
		for _, link := range regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]+))?\)`).FindAllStringSubmatch(prose(t, page), -1) {
			target := filepath.Join(filepath.Dir(page), cmp.Or(link[1], filepath.Base(page)))
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if link[2] != "" && !slices.Contains(anchors(t, target), link[2]) {
				t.Errorf("%s: %s has no heading %s", page, target, link[2])
			}
		}
	}
}

func TestTheFunctionsThatKeepEachPromiseExist(t *testing.T) {
	var declared []string
	for _, path := range files("*.go", "*/*.go", "exchange/internal/*/*.go", "internal/*/*/*.go") {
		declaration := regexp.MustCompile(`(?m)^func (?:\((?:\w+ )?\*?(\w+)\) )?(\w+)`)
		for _, match := range declaration.FindAllStringSubmatch(st.Read(t, path), -1) {
			owner := cmp.Or(match[1], filepath.Base(filepath.Dir(path)))
			declared = append(declared, match[2], owner+"."+match[2])
		}
	}
	for _, cell := range found(t, `(?m)^\| \d\. [^|]+\| ([^|]+) \|`, files("docs/architecture.md")...) {
		for name := range strings.SplitSeq(strings.ReplaceAll(cell, "`", ""), ", ") {
			if !slices.Contains(declared, name) {
				t.Errorf("there is no %s", name)
			}
		}
	}
}

func prose(t *testing.T, page string) string {
	return regexp.MustCompile("(?s)```.*?```").ReplaceAllString(st.Read(t, page), "")
}

func anchors(t *testing.T, page string) []string {
	headings := found(t, `(?m)^#+ (.*)`, page)
	for i, heading := range headings {
		headings[i] = strings.ReplaceAll(regexp.MustCompile(`[^\w -]`).ReplaceAllString(strings.ToLower(heading), ""), " ", "-")
	}
	return headings
}

func TestTheREADMEAsPrinted(t *testing.T) {
	c, readme := rig.NewPlain(t), rig.Repository("README.md")
	c.Write("Caddyfile", found(t, "(?s)```caddyfile\n(.*?)```", readme)[0])
	status, _, said := c.Run("", "validate")
	if status != 0 || strings.Count(said, `"warn"`) != 1 || !strings.Contains(said, "a new signing key was made") {
		t.Errorf("its Caddyfile does not load with just the warning of a first load:\n%s", said)
	}
	c = rig.NewPlain(t)
	c.Write("Caddyfile", found(t, "(?s)```caddyfile\n(.*?)```", readme)[0])
	c.Write("assertion.xml", st.Sign(st.Edit(st.Draft{Now: time.Now()}.XML(), "</saml:Audience>", "/</saml:Audience>")))
	c.Type(rig.Steps(st.Read(t, readme))[0])
}

func TestTheCommandsAsPrinted(t *testing.T) {
	c, steps := rig.NewPlain(t), rig.Steps(st.Read(t, rig.Repository("docs/commands.md")))
	st.Equal(t, "steps", len(steps), 5)
	for _, step := range steps {
		c.Type(step)
	}
}

func TestCORSAsPrinted(t *testing.T) {
	upstream := rig.NewUpstream(t, func(w http.ResponseWriter, _ *http.Request) bool {
		w.Header().Set("Access-Control-Allow-Origin", "*")
		return false
	})
	c, site := rig.New(t), found(t, "(?s)## CORS.*?```caddyfile\n(.*?)```", rig.Repository("docs/routes.md"))[0]
	c.Configure(st.Edit(site, "as.example.com {", c.URL+" {", "localhost:9000", upstream.URL)).Start()
	grant := rig.Grant(rig.Fresh(st.Draft{}))
	for _, status := range []int{http.StatusOK, http.StatusBadRequest} {
		reply := rig.Post(t, c.Token(), grant)
		st.Equal(t, "status and origins", fmt.Sprint(reply.Status, reply.Header["Access-Control-Allow-Origin"]), fmt.Sprint(status, " [https://app.example.com]"))
	}
}

func TestBehindALoadBalancerAsPrinted(t *testing.T) {
	c, upstream := rig.New(t), rig.NewUpstream(t, nil)
	site := found(t, "(?s)## Behind a load balancer.*?```caddyfile\n(.*?)```", rig.Repository("docs/routes.md"))[0]
	c.Write("Caddyfile", site)
	st.Contains(t, st.Output(t, c.Command("adapt")), `"listen":[":80"]`) // where an https site would have only a redirect

	// By the PROXY protocol, loopback stands for a balancer at 10.0.0.1.
	c.Global = fmt.Sprint("http_port ", c.Port)
	c.Configure(st.Edit(site, "localhost:9000", upstream.URL,
		"trusted_proxies_strict", "trusted_proxies_strict\nlistener_wrappers {\nproxy_protocol {\nallow 127.0.0.1/32\n}\n}")).Start()
	balancer := &http.Client{Transport: &http.Transport{DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err == nil {
			_, err = fmt.Fprint(conn, "PROXY TCP4 10.0.0.1 127.0.0.1 1 1\r\n")
		}
		return conn, err
	}}}
	send := func(headers ...string) rig.Reply {
		return rig.Send(t.Context(), balancer, http.MethodPost, c.Token(), fresh(), append(headers, "Host", "as.example.com")...)
	}
	send("X-Forwarded-Proto", "https").Token(t)
	st.Contains(t, fmt.Sprint(c.Refuses(send(), 400, "invalid_request", "plain_http")["detail"]), "sent no X-Forwarded-Proto")
}
