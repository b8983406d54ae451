package exchange

import (
	"encoding/base64"
	"fmt"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func TestExplain(t *testing.T) {
	b := newBench(t)
	b.issuer.Policy = Policy{Clients: []string{"app"}, Scopes: []string{"read", "write"}, SubjectPrefix: "p:"}
	xml, client := signed(st.Draft{Attributes: st.Attribute("a", "b")}), signed(st.Draft{Subject: "app"})
	wide := func(text string) string {
		return st.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text))
	}
	standard := base64.StdEncoding.EncodeToString([]byte(xml))
	ask := func(input string, q Question) *Explanation {
		q.Input = []byte(input)
		return b.exchange().Explain(t.Context(), q)
	}
	for _, input := range []string{xml, wide(xml), " " + standard + "\r\n", wide(st.Encode(xml)), grantOf(xml) + "\n", "SAMLResponse=" + url.QueryEscape(standard)} {
		e := ask(input, Question{})
		equal(t, "verdict", fmt.Sprintln(e.Accepted, e.Verified, e.Issuer, e.Subject, e.Scope, e.Attributes), "true true "+st.Issuer+" p:"+st.Subject+" read write map[a:[b]]\n")
	}
	b.post(grantOf(xml)).accepted() // nothing was spent

	for _, c := range []struct {
		input    string
		question Question
		want     validate.Reason
	}{
		{client, Question{AsClient: true, ClientID: "app"}, ""},
		{credentialsGrant + clientOf(client), Question{}, ""},
		{grantOf("<bad") + "&" + clientOf(client), Question{AsClient: true}, ""},
		{signed(st.Draft{Subject: "app", Endpoint: revokeURL}), Question{AsClient: true, Endpoint: revokeURL}, ""},
		{client, Question{AsClient: true, ClientID: "other"}, clientIDMismatch},
		{signed(st.Draft{Issuer: "urn:x"}), Question{AsClient: true}, validate.UnknownIssuer},
		{signed(st.Draft{Issuer: "urn:x"}), Question{}, validate.UnknownIssuer},
		{grantOf(xml), Question{AsClient: true}, missingParameter},
		{grantOf(xml) + "&scope=admin", Question{}, scopeNotGranted},
		{grantOf(xml) + "&scope=admin", Question{Scope: "read"}, ""},
		{grantOf(xml) + "&SCOPE=a", Question{}, lookalikeParameter},
		{"grant_type=password", Question{}, badRequest},
		{" \n", Question{}, missingParameter},
		{"not*base64", Question{}, badBase64},
		{squeeze("gzip", xml), Question{}, validate.Deflated},
		{xml + strings.Repeat(" ", 800000), Question{}, bodyTooLarge},
	} {
		e := ask(c.input, c.question)
		equal(t, "reason", e.Reason, c.want)
		equal(t, "accepted, with checks and attributes", e.Accepted == (c.want == "") && e.Checks != nil && e.Attributes != nil, true)
	}

	e := ask(st.Edit(signed(st.Draft{Endpoint: "urn:x"}), "alice", "admin"), Question{Scope: "admin"})
	var failed []string
	for _, check := range e.Checks {
		if !check.OK {
			failed = append(failed, check.Rule)
		}
	}
	equal(t, "every failure", fmt.Sprintln(failed, e.Reason, e.Verified, e.Subject), "[signature audience recipient scope] bad_signature false p:admin@example.com\n")
}
