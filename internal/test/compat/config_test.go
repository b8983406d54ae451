package compat

import (
	"bytes"
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

const macSecret = "thirty-two bytes of test secret!" //nolint:gosec // Made up for the test.

// prepare returns a Caddy with the files and variables that a configuration names.
func prepare(t *testing.T, configuration string) *rig.Caddy {
	c := rig.NewPlain(t)
	for _, name := range regexp.MustCompile(`[\w-]+\.(pem|key)`).FindAllString(configuration, -1) {
		c.Write(name, st.IdP().PEM()+st.IdP().KeyPEM())
	}
	for _, match := range regexp.MustCompile(`\{env\.(\w+)\}`).FindAllStringSubmatch(configuration, -1) {
		c.Env = append(c.Env, match[1]+"="+macSecret)
	}
	c.Write("secret", macSecret)
	c.Write("self.xml", st.Edit(st.Entity("urn:self", st.IdP()), " ID=", ` validUntil="2099-01-01T00:00:00Z" ID=`))
	c.Write("federation.xml", st.Aggregate("", st.Entity("urn:member", st.IdP()), st.Entity("urn:unlisted", st.IdP())))
	return c
}

func adapt(t *testing.T, caddyfile string) string {
	c := rig.NewPlain(t)
	c.Write("Caddyfile", caddyfile)
	return st.Output(t, c.Command("adapt", "--pretty"))
}

// handlersOf returns the saml_bearer handlers in JSON, in a stable order. The
// rest of a configuration is Caddy's to change.
func handlersOf(value any) []string {
	var found []string
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			found = append(found, handlersOf(item)...)
		}
	case map[string]any:
		if value["handler"] == "saml_bearer" {
			return []string{string(st.Must(json.Marshal(value)))}
		}
		for _, key := range slices.Sorted(maps.Keys(value)) {
			found = append(found, handlersOf(value[key])...)
		}
	}
	return found
}

func decode[T any](text string) T {
	var value T
	decoder := json.NewDecoder(bytes.NewReader([]byte(text)))
	decoder.UseNumber()
	st.Must(0, decoder.Decode(&value))
	return value
}

func TestEveryOptionLoadsAndAdaptsAlike(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		caddyfile := r.read(t, "everything.caddyfile")
		adapted := adapt(t, caddyfile)
		if r.isRecording() {
			r.record(t, "everything.json", adapted)
		}
		released := r.read(t, "everything.json")
		got, want := handlersOf(decode[any](adapted)), handlersOf(decode[any](released))
		if len(want) != strings.Count(caddyfile, "saml_bearer {") || !slices.Equal(got, want) {
			t.Errorf("the Caddyfile adapts to\n%s\nand did to\n%s", got, want)
		}
		for name, text := range map[string]string{"Caddyfile": caddyfile, "caddy.json": released} {
			t.Run(name, func(t *testing.T) {
				c := prepare(t, text)
				st.Output(t, c.Command("validate", "--config", c.Write(name, text)))
			})
		}
	})
}
