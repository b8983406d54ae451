package exchange_test

import (
	"net/http"
	"strings"
	"testing"

	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

// withScope is the usual answer, with the scope that we add.
func withScope(scope string) string {
	return strings.TrimSuffix(xt.UsualJSON, "}") + `,"scope":"` + scope + `"}`
}

func TestTheAnswerNamesAScopeThatWeChose(t *testing.T) {
	const narrowed = `{"access_token":"t","scope":"read"}`
	for _, c := range []struct {
		name, asked, answer, want string
		scopes                    []string
	}{
		{"none was asked for", "", xt.UsualJSON, withScope("read write"), []string{"read", "write"}},
		{"in a form", "", "access_token=t", "access_token=t&scope=read+write", []string{"read", "write"}},
		{"the caller chose it", "&scope=write+read", xt.UsualJSON, xt.UsualJSON, []string{"read", "write"}},
		{"the upstream names its own", "", narrowed, narrowed, []string{"read", "write"}},
		{"scope is the upstream's matter", "&scope=a", xt.UsualJSON, xt.UsualJSON, nil},
		{"an error with status 200", "", `{"error":"x"}`, `{"error":"x"}`, []string{"read"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			s.Issuer.Policy.Scopes, s.Upstream = c.scopes, xt.Answering(http.StatusOK, c.answer, "Content-Type", "text/plain")
			st.Equal(t, "answer", s.Post(xt.Grant()+c.asked).Body.String(), c.want)
		})
	}
}
