package interop

import (
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// TestGettingStarted types each command of the page, and of the one that goes on from it. Only the ports and the IdP's URL are changed.
func TestGettingStarted(t *testing.T) {
	need(t, "demo-server", "ls", rig.Repository("demo-server"))
	c, idp, serverPort := rig.NewPlain(t), startSimpleSAMLphp(t), st.FreePort()
	st.Must(0, os.Symlink(rig.Repository("demo-server"), filepath.Join(c.Dir, "demo-server")))
	c.Env, idp.consumer = []string{fmt.Sprintf("CADDY_ADMIN=127.0.0.1:%d", c.AdminPort)}, c.Token()
	page := strings.NewReplacer(":8080", fmt.Sprint(":", c.Port), ":9000", fmt.Sprint(":", serverPort),
		"https://idp.example.com/metadata", idp.url+"/saml2/idp/metadata.php").Replace(
		st.Read(t, rig.Repository("docs/getting-started.md")) + st.Read(t, rig.Repository("docs/identity-providers.md")))
	for _, step := range rig.Steps(page) {
		// What the reader does at the IdP and in the browser.
		if strings.Contains(step.Command, "check response.txt") {
			st.Write(t, idp.dir+"/sp.xml", st.Read(t, filepath.Join(c.Dir, "caddy-metadata.xml")))
			c.Write("response.txt", base64.StdEncoding.EncodeToString([]byte(idp.logIn(t, "{}")))+"\n")
		}
		if c.Type(step); strings.HasPrefix(step.Command, "./caddy run") {
			st.Eventually(t, "both servers", func() bool { return st.Listening(c.Port) && st.Listening(serverPort) })
		}
	}
	st.Eventually(t, "the last command to stop Caddy", func() bool { return !st.Listening(c.Port) })
}

const (
	goProgram = `package main
import ("cmp"; "context"; "encoding/base64"; "encoding/json"; "errors"; "fmt"; "log"; "net/url"; "os"; "golang.org/x/oauth2"; "golang.org/x/oauth2/clientcredentials")
func main() { ctx := context.Background(); assertion, _ := os.ReadFile("assertion.xml")
%s}`
	javaProgram = `import java.net.*; import java.net.http.*; import java.nio.file.*; import java.util.*;
public class Partner { public static void main(String[] args) throws Exception { %s } }`
)

// TestThePartnersSnippets has each get a token, an error of ours and one of the upstream.
func TestThePartnersSnippets(t *testing.T) {
	need(t, "lxml", "/usr/bin/python3", "-c", "import lxml")
	upstream := rig.NewUpstream(t, func(w http.ResponseWriter, r *http.Request) bool {
		if r.Header.Get("X-Saml-Subject") != "unknown" {
			return false
		}
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(http.StatusBadRequest)
		_, _ = io.WriteString(w, `{"error":"invalid_grant","error_description":"no such user"}`)
		return true
	})
	c := rig.NewPlain(t)
	c.Configure(c.Site(rig.Issuer()+"token_exchange", upstream.URL)).Start()
	page := strings.ReplaceAll(st.Read(t, rig.Repository("docs/clients.md")), st.Endpoint, c.Token())
	snippet := func(language string, index int) string {
		return regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(page, -1)[index][1]
	}
	run := func(args ...string) string {
		cmd := st.Command(t, args[0], args[1:]...)
		cmd.Dir = c.Dir
		out, _ := cmd.CombinedOutput()
		return string(out)
	}
	built := filepath.Join(c.Dir, "partner")
	st.Output(t, st.Command(t, "go", "build", "-o", built, c.Write("partner.go", fmt.Sprintf(goProgram, snippet("go", 0)))))
	for name, args := range map[string][]string{
		"curl": {"sh", "-c", snippet("sh", 0)}, "an exchange": {"sh", "-c", snippet("sh", 1)}, "Python": {"/usr/bin/python3", "-c", snippet("python", 1)},
		"Go": {built}, "Java": {"java", c.Write("Partner.java", fmt.Sprintf(javaProgram, snippet("java", 0)))},
	} {
		// The assertion inherits the declaration of its prefix, as those of SimpleSAMLphp and Lasso do.
		c.Write("response.xml", st.Response(st.Edit(rig.Fresh(st.Draft{}), ` xmlns:saml="`+st.Namespace+`"`, "")))
		st.Equal(t, "taking it out", run("/usr/bin/python3", "-c", snippet("python", 0)), "")
		st.Contains(t, name+run(args...), "issued-token")
		refusal := run(args...)
		c.Write("assertion.xml", rig.Fresh(st.Draft{Subject: "unknown"}))
		for description, printed := range map[string]string{"has been used before": refusal, "no such user": run(args...)} {
			st.Contains(t, name+printed, description)
			c.Logged(`"id":"` + regexp.MustCompile(`[A-Z2-7]{26}`).FindString(printed) + `"`)
		}
	}
}

// TestTheREADMEsTrial types the commands that follow the build, before the demo server.
func TestTheREADMEsTrial(t *testing.T) {
	need(t, "demo-server", "ls", rig.Repository("demo-server"))
	c, serverPort := rig.NewPlain(t), st.FreePort()
	c.Env = []string{fmt.Sprintf("CADDY_ADMIN=127.0.0.1:%d", c.AdminPort)}
	st.Start(t, st.Command(t, rig.Repository("demo-server"), "-listen", fmt.Sprint("127.0.0.1:", serverPort), "-site", c.URL), serverPort)
	script := regexp.MustCompile("(?s)\nxcaddy build [^\n]*\n(.*?)```").FindStringSubmatch(st.Read(t, rig.Repository("README.md")))[1]
	script = strings.NewReplacer(":8080", fmt.Sprint(":", c.Port), ":9000", fmt.Sprint(":", serverPort), "./caddy start", "caddy start > caddy.log 2>&1", "./", "").Replace(script)
	st.Contains(t, st.Output(t, c.Shell("set -e; trap 'caddy stop' EXIT\n"+script)), "✓ token", "\npassed\n")
}
