package interop

import (
	"crypto/x509"
	"fmt"
	"net/url"
	"path/filepath"
	"strconv"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// TestCXF has Apache CXF make, sign and send the requests of RFC 7522, and read the answers.
func TestCXF(t *testing.T) {
	c := startConsumer(t, rig.Issuer("clients "+client))
	_, classPath := compile(t, abs("testdata", "cxf"))
	c.Write("key.der", string(st.Must(x509.MarshalPKCS8PrivateKey(st.IdP().Key))))
	c.Write("certificate.der", string(st.IdP().DER))
	cmd := st.Command(t, "java", "-cp", classPath, "Partner", c.Token(), st.Endpoint, st.Issuer, st.Subject, client, clientSecret)
	cmd.Dir = c.Dir
	st.Output(t, cmd)
	// answer is what CXF made of the reply to a request. Its error_id is from X-Saml-Error-Id.
	answer := func(t *testing.T, request string) rig.Reply {
		reply := rig.Reply{Body: st.Read(t, filepath.Join(c.Dir, request+".json"))}
		reply.Status = st.Must(strconv.Atoi(reply.Field("status")))
		return reply
	}

	// These are in the order of the requests.
	accepted := []struct{ name, request, grantType, user, verifiedClient, authorization, replayError string }{
		{"a grant", "grant", rig.GrantType, st.Subject, "", rig.Basic(client, clientSecret), "invalid_grant"},
		{"a client assertion", "client", "client_credentials", "", client, "", "invalid_client"},
		{"a grant and a client assertion", "both", rig.GrantType, st.Subject, client, "", "invalid_grant"},
	}
	seen := c.upstream.Seen()
	if len(seen) != len(accepted) {
		t.Fatalf("the upstream got %d requests, want %d", len(seen), len(accepted))
	}
	for i, want := range accepted {
		t.Run(want.name, func(t *testing.T) {
			st.Equal(t, "token", answer(t, want.request).Token(t), "issued-token")
			form := st.Must(url.ParseQuery(seen[i].Text))
			st.Equal(t, "grant type", form.Get("grant_type"), want.grantType)
			st.Equal(t, "user", seen[i].Header.Get("X-Saml-Subject"), want.user)
			st.Equal(t, "verified client", seen[i].Header.Get("X-Saml-Client-Id"), want.verifiedClient)
			st.Equal(t, "client's own credentials", seen[i].Header.Get("Authorization"), want.authorization)
			st.Equal(t, "assertions", form.Get("assertion")+form.Get("client_assertion"), "")
		})
		t.Run("the replay of "+want.name, func(t *testing.T) {
			c.Refuses(answer(t, want.request+"-again"), 400, want.replayError, "replayed")
		})
	}
	for _, want := range []struct{ name, request, code string }{
		{"a grant has SHA-1 by default", "default-grant", "invalid_grant"},
		{"a client assertion has SHA-1 by default", "default-client", "invalid_client"},
		{"SelfSignInfo has SHA-1 whatever is set", "self-signed", "invalid_grant"},
	} {
		t.Run(want.name, func(t *testing.T) {
			line := c.Refuses(answer(t, want.request), 400, want.code, "weak_algorithm")
			st.Contains(t, fmt.Sprint(line["detail"]), "both the SignatureMethod and the DigestMethod use SHA-1", "use SHA-256", "`accept sha1`")
		})
	}
}
