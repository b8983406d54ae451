package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// Each line reaches the verifier or the policy from a Caddyfile.
func TestTheOptionsOfOneIssuer(t *testing.T) {
	now := time.Now()
	draft := func(d st.Draft) string {
		d.Now = now
		return d.XML()
	}
	noID := st.Edit(draft(st.Draft{ID: "_a"}), ` ID="_a"`, "")
	for _, c := range []struct{ option, rule, xml, reason string }{
		{"accept signed_response", "accept response", st.Sign(st.ResponseBy(st.Issuer, draft(st.Draft{}))), "only_response_signed"},
		{"accept partial_confirmation", "", st.Sign(st.Edit(draft(st.Draft{}), ` Recipient="`+st.Endpoint+`"`, "")), "wrong_recipient"},
		{"accept empty_reference", "", st.Signing{Edits: []string{`URI="#"`, `URI=""`}}.Sign(noID), "malformed_signature"},
		{"max_lifetime 25h", "", st.Sign(draft(st.Draft{Lifetime: 24 * time.Hour})), "lifetime_too_long"},
		{"clock_skew 1h", "", st.Sign(st.Draft{Now: now.Add(-30 * time.Minute)}.XML()), "expired"},
		{"lowercase_subject", "subjects *@example.com", st.Sign(draft(st.Draft{Subject: "Alice@Example.com"})), "subject_not_allowed"},
		{"split groups ,", "require groups b", st.Sign(draft(st.Draft{Attributes: st.Attribute("groups", "a, b")})), "attribute_required"},
	} {
		t.Run(c.option, func(t *testing.T) {
			caddy, upstream := usual(t, rig.Issuer(c.rule))
			line := caddy.Refuses(rig.Post(t, caddy.Token(), rig.Grant(c.xml)), http.StatusBadRequest, "invalid_grant", c.reason)
			st.Contains(t, fmt.Sprint(line["detail"]), strings.Fields(strings.TrimPrefix(c.option, "accept "))[0])
			caddy.Configure(caddy.Site(rig.Issuer(c.rule, c.option), upstream.URL)).Reload()
			rig.Post(t, caddy.Token(), rig.Grant(c.xml)).Token(t)
			st.Equal(t, "subject", upstream.Last().Header.Get("X-Saml-Subject"), st.Subject)
			caddy.Refuses(rig.Post(t, caddy.Token(), rig.Grant(c.xml)), http.StatusBadRequest, "invalid_grant", "replayed")
		})
	}
}

func TestTheDomainsOfAFederation(t *testing.T) {
	members := st.Aggregate("", st.Entity("urn:a ", st.Stranger()), st.Scoped(st.Entity("urn:a", st.IdP()), "a.example"), st.Entity("urn:b", st.IdP()))
	aggregate := fmt.Sprintf("federation %q {\n", st.File(t, members))
	query := "federation " + publish(t, st.Sign(st.Entity("urn:b", st.IdP()))).URL + " {\nmdq\nsigned_by idp.pem\n"
	for _, c := range []struct{ name, block, member, want string }{
		{"a member's own", aggregate, "urn:a", `{"subject-id":["dean@a.example"]}`},
		{"a member that lists none", aggregate, "urn:b", ""},
		{"the same, with accept unscoped", aggregate + "accept unscoped\n", "urn:b", `{"subject-id":["dean@a.example","dean@c.example"]}`},
		{"one of a query service that lists none", query, "urn:b", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			caddy, upstream := usual(t, c.block+"attribute subject-id\n}")
			xml := rig.Fresh(st.Draft{Issuer: c.member, Attributes: st.Attribute("subject-id", "dean@a.example", "dean@c.example")})
			rig.Post(t, caddy.Token(), rig.Grant(xml)).Token(t)
			st.Equal(t, "attributes", upstream.Last().Header.Get("X-Saml-Attributes"), c.want)
			if c.block == aggregate {
				st.Equal(t, "skipped", caddy.Logged("is skipped")["issuer"], "urn:a")
				_, _, stderr := caddy.Run("", "saml-bearer", "trust", "--config", "Caddyfile")
				st.Contains(t, stderr, `is skipped`, `"issuer": "urn:a"`)
			}
		})
	}
}

func TestTokenExchangeWithASoleClientAudience(t *testing.T) {
	const identifier = "https://as.example.com"
	caddy, upstream := usual(t, "token_exchange\nclient_assertion_audience "+identifier+"\n"+rig.Issuer("clients app"))
	form := "grant_type=urn:ietf:params:oauth:grant-type:token-exchange&subject_token_type=urn:ietf:params:oauth:token-type:saml2" +
		"&subject_token=" + st.Encode(rig.Fresh(st.Draft{})) + "&"
	client := st.Draft{Subject: "app", Now: time.Now()}.XML()
	caddy.Refuses(rig.Post(t, caddy.Token(), form+rig.ClientAssertion(st.Sign(client))), http.StatusBadRequest, "invalid_client", "wrong_audience")
	reply := rig.Post(t, caddy.Token(), form+rig.ClientAssertion(st.Sign(st.Edit(client, st.Restriction(st.Endpoint), st.Restriction(identifier)))))
	reply.Token(t)
	st.Equal(t, "issued_token_type", reply.Field("issued_token_type"), "urn:ietf:params:oauth:token-type:access_token")
	st.Equal(t, "subject", upstream.Last().Header.Get("X-Saml-Subject"), st.Subject)
}

func TestTheWarningsOfOneIssuer(t *testing.T) {
	caddy, _ := usual(t, fmt.Sprintf("replay redis redis://127.0.0.1:%d\n", st.FreePort())+rig.Issuer("clock_skew 1h", "accept unscoped"))
	st.Equal(t, "limit", caddy.Logged("whatever `clock_skew` says")["limit"], "10m0s")
	st.Equal(t, "level", caddy.Logged("`accept unscoped` has no effect")["level"], "warn")
}
