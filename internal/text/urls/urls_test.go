package urls

import (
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
