package urls

import (
	"fmt"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestDisplay(t *testing.T) {
	for _, c := range []struct{ name, location, want string }{
		{"a file", "a@b?.xml", "a@b?.xml"},
		{"a URL", "https://user:secret@idp.example/md?token=secret", "https://idp.example/md"},
		{"a URL with a placeholder", "https://user:secret@{env.HOST}/md?token=secret", "https://{env.HOST}/md"},
	} {
		t.Run(c.name, func(t *testing.T) { st.Equal(t, "shown", Display(c.location), c.want) })
	}
}

func TestCheckSource(t *testing.T) {
	const notHTTPS, plainHTTP = "not an https URL", "over plain http"
	for _, c := range []struct {
		name, location string
		signed         bool
		refusal        string
	}{
		{"https", "https://idp.example/md", false, ""},
		{"http", "http://idp.example/md", false, plainHTTP},
		{"http, signed", "http://idp.example/md", true, ""},
		{"http to localhost", "http://localhost:8080/md", false, ""},
		{"http to a loopback address", "http://[::1]/md", false, ""},
		{"http to another address", "http://192.0.2.1/md", false, plainHTTP},
		{"http to a name that begins like localhost", "http://localhost.idp.example/md", false, plainHTTP},
		{"another scheme, signed", "ftp://idp.example/md", true, notHTTPS},
		{"no host", "https:///md", false, notHTTPS},
		{"no URL", "https://%", false, notHTTPS},
	} {
		t.Run(c.name, func(t *testing.T) {
			err := CheckSource(c.location, c.signed)
			st.Equal(t, "refused", err != nil, c.refusal != "")
			st.Contains(t, fmt.Sprint(err), c.refusal)
		})
	}
}
