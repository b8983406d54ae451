package exchange_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func explaining(t *testing.T) *xt.Sidecar {
	s := xt.New(t)
	s.Issuer.Policy = exchange.Policy{Clients: []string{"app"}, Scopes: []string{"read", "write"}, SubjectPrefix: "p:"}
	return s
}

func ask(t *testing.T, s *xt.Sidecar, input string, q exchange.Question) *exchange.Explanation {
	q.Input = []byte(input)
	return s.Exchange().Explain(t.Context(), q)
}

func TestExplainReadsEachFormOfCapture(t *testing.T) {
	xml := xt.Signed(st.Draft{Attributes: st.Attribute("a", "b")})
	wide := func(text string) string {
		return st.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text))
	}
	standard := base64.StdEncoding.EncodeToString([]byte(xml))
	for _, c := range []struct{ name, input string }{
		{"XML", xml},
		{"XML in UTF-16", wide(xml)},
		{"base64 among spaces", " " + standard + "\r\n"},
		{"base64url in UTF-16", wide(st.Encode(xml))},
		{"a token request", xt.GrantOf(xml) + "\n"},
		{"a browser's form", "SAMLResponse=" + url.QueryEscape(standard)},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := explaining(t)
			e := ask(t, s, c.input, exchange.Question{})
			st.Equal(t, "verdict", fmt.Sprintln(e.Accepted, e.Verified, e.Issuer, e.Subject, e.Scope, e.Attributes),
				"true true "+st.Issuer+" p:"+st.Subject+" read write map[a:[b]]\n")
			s.Post(xt.GrantOf(xml)).Accepted() // nothing was spent
		})
	}
}

func TestExplain(t *testing.T) {
	type question = exchange.Question
	xml, client, unknown := xt.Signed(st.Draft{}), xt.Signed(st.Draft{Subject: "app"}), xt.Signed(st.Draft{Issuer: "urn:x"})
	for _, c := range []struct {
		name, input string
		question    question
		want        validate.Reason
	}{
		{"a client assertion", client, question{AsClient: true, ClientID: "app"}, ""},
		{"a form with a client assertion", xt.CredentialsGrant + xt.ClientOf(client), question{}, ""},
		{"a form's grant is ignored for a client", xt.GrantOf("<bad") + "&" + xt.ClientOf(client), question{AsClient: true}, ""},
		{"at a client endpoint", xt.Signed(st.Draft{Subject: "app", Endpoint: xt.RevokeURL}), question{AsClient: true, Endpoint: xt.RevokeURL}, ""},
		{"another client's assertion", client, question{AsClient: true, ClientID: "other"}, oauth.ClientIDMismatch},
		{"a client of an unknown issuer", unknown, question{AsClient: true}, validate.UnknownIssuer},
		{"a grant of an unknown issuer", unknown, question{}, validate.UnknownIssuer},
		{"a form without a client assertion", xt.GrantOf(xml), question{AsClient: true}, oauth.MissingParameter},
		{"a form's scope", xt.GrantOf(xml) + "&scope=admin", question{}, oauth.ScopeNotGranted},
		{"the question's scope wins", xt.GrantOf(xml) + "&scope=admin", question{Scope: "read"}, ""},
		{"a form with two readings", xt.GrantOf(xml) + "&SCOPE=a", question{}, oauth.LookalikeParameter},
		{"a form without SAML", "grant_type=password", question{}, oauth.BadRequest},
		{"nothing", " \n", question{}, oauth.MissingParameter},
		{"not base64", "not*base64", question{}, oauth.BadBase64},
		{"compressed", xt.Compress("gzip", xml), question{}, validate.Deflated},
		{"too large once encoded", xml + strings.Repeat(" ", 800000), question{}, oauth.BodyTooLarge},
	} {
		t.Run(c.name, func(t *testing.T) {
			e := ask(t, explaining(t), c.input, c.question)
			st.Equal(t, "reason", e.Reason, c.want)
			st.Equal(t, "accepted, with checks and attributes", e.Accepted == (c.want == "") && e.Checks != nil && e.Attributes != nil, true)
		})
	}
}

func TestExplainListsEveryFailure(t *testing.T) {
	e := ask(t, explaining(t), st.Edit(xt.Signed(st.Draft{Endpoint: "urn:x"}), "alice", "admin"), exchange.Question{Scope: "admin"})
	var failed []string
	for _, check := range e.Checks {
		if !check.OK {
			failed = append(failed, check.Rule)
		}
	}
	st.Equal(t, "verdict", fmt.Sprintln(failed, e.Reason, e.Verified, e.Subject), "[signature audience recipient scope] bad_signature false p:admin@example.com\n")
}

// Serve and Explain each call the steps themselves, so their order must not drift apart.
func TestExplainAndServeGiveOneReason(t *testing.T) {
	type part struct{ name, form string }
	grants := []part{
		{"a good grant", xt.Grant()},
		{"too much scope", xt.Grant() + "&scope=admin"},
		{"an expired grant", xt.GrantOf(xt.Signed(st.Draft{Lifetime: -time.Hour})) + "&scope=admin"},
		{"an undecodable grant", xt.Grant() + "*"},
	}
	clients := []part{
		{"no client", ""},
		{"a good client", "&" + xt.Client()},
		{"a user as client", "&" + clientAssertion(st.Draft{})},
		{"a forged client", "&" + xt.ClientOf(st.Edit(xt.Signed(st.Draft{}), st.Subject, "app")) + "&client_id=other"},
		{"two clients", "&client_id=a" + xt.ClientJWT(`{"sub":"b"}`)},
	}
	for _, grant := range grants {
		for _, client := range clients {
			t.Run(grant.name+", "+client.name, func(t *testing.T) {
				s, body := explaining(t), grant.form+client.form
				e, served := ask(t, s, body, exchange.Question{}), s.Post(body)
				st.Equal(t, "reason", e.Reason, served.Record.Reason)
				st.Equal(t, "accepted", e.Accepted, served.Code == http.StatusOK)
			})
		}
	}
}
