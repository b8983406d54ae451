package compat

import (
	"io/fs"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

func TestReasons(t *testing.T) {
	var today facts
	declaration := regexp.MustCompile(`Reason = "(\w+)"`)
	for _, folder := range []string{"validate", "exchange"} {
		st.Must(0, filepath.WalkDir(rig.Repository(folder), func(path string, _ fs.DirEntry, err error) error {
			if strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go") {
				for _, match := range declaration.FindAllStringSubmatch(st.Read(t, path), -1) {
					today.add("%s", match[1])
				}
			}
			return err
		}))
	}
	eachRelease(t, func(t *testing.T, r release) { r.keeps(t, "reasons.txt", today) })
}

func TestCommands(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		var today facts
		c := prepare(t, r.read(t, "serving.caddyfile"))
		c.Write("Caddyfile", r.read(t, "serving.caddyfile"))
		flag := regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w-]+)( \w+)?  `)
		for _, command := range []string{"check", "trust", "mint", "init"} {
			for _, match := range flag.FindAllStringSubmatch(st.Output(t, c.Command("saml-bearer", command, "--help")), -1) {
				today.add("%s: flag %s%s", command, match[2], match[3])
				if match[1] != "" {
					today.add("%s: flag %s = %s", command, match[1], match[2])
				}
			}
		}
		for _, run := range []struct {
			name, stdin string
			args        []string
		}{
			{"check, accepted", rig.Fresh(employee(st.Draft{})), []string{"check", "--json", "--client-id", "app", "--endpoint", st.Endpoint, "-"}},
			{"check, refused", rig.Fresh(st.Draft{Issuer: "urn:unknown"}), []string{"check", "--json", "-"}},
			{"trust", "", []string{"trust", "--json"}},
		} {
			status, stdout, _ := c.Run(run.stdin, append([]string{"saml-bearer"}, run.args...)...)
			today.add("%s: exit status = %d", run.name, status)
			today.addFieldNames(run.name+": field ", decode[any](stdout))
		}
		status, _, _ := c.Run("", "saml-bearer", "check")
		today.add("check, wrong usage: exit status = %d", status)
		r.keeps(t, "commands.txt", today)
	})
}

// addFieldNames adds the path of each field of a JSON value, and the name of each rule.
func (f *facts) addFieldNames(prefix string, value any) {
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			f.addFieldNames(prefix, item)
		}
	case map[string]any:
		for name, field := range value {
			if name == "rule" {
				f.add("%srule = %s", prefix, field)
			}
			f.add("%s%s", prefix, name)
			f.addFieldNames(prefix+name+".", field)
		}
	}
}
