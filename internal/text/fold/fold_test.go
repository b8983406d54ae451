package fold_test

import (
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/fold"
)

func TestPath(t *testing.T) {
	for _, c := range []struct{ name, spelling, want string }{
		{"no path", "", "/"},
		{"capitals", "/TOKEN", "/token"},
		{"slashes", "//oauth//token/", "/oauth/token"},
		{"a parameter on each segment", "/oauth;a=1/token;b", "/oauth/token"},
		{"a backslash", `/oauth\token`, "/oauth/token"},
		{"dots before a parameter", "/app/..;/token", "/token"},
		{"another path stays another", "/token.json", "/token.json"},
	} {
		t.Run(c.name, func(t *testing.T) { st.Equal(t, "path", fold.Path(c.spelling), c.want) })
	}
}

func TestIsHeader(t *testing.T) {
	for _, c := range []struct {
		name, header, pattern string
		want                  bool
	}{
		{"any case and separator", "x_remote.USER", "X-Remote-User", true},
		{"a longer name", "X-Remote-User2", "X-Remote-User", false},
		{"a longer name and a star", "X-Remote-User2", "X-Remote-User*", true},
		{"a star is also no text", "X-Remote-User", "X-Remote-User*", true},
		{"a shorter name and a star", "X-Remote", "X-Remote-User*", false},
		{"a digit is no separator", "X1Remote-User", "X-Remote-User", false},
	} {
		t.Run(c.name, func(t *testing.T) { st.Equal(t, "fits", fold.IsHeader(c.header, c.pattern), c.want) })
	}
}
