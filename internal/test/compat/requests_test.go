package compat

import (
	"cmp"
	"net/url"
	"strings"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// The sites of serving.caddyfile.
const (
	headersSite  = "8001"
	jwtSite      = "8002"
	passwordSite = "8003"
	loginSite    = "8004" // not in the first release
)

// request shows what one option or default means. Its name is part of the
// snapshots, so a request is never renamed or changed.
type request struct {
	name, site, path, form string
}

// employee meets the rules of the headers site's first issuer.
func employee(d st.Draft) st.Draft {
	d.Attributes = cmp.Or(d.Attributes, st.Attribute("role", "staff", "boss")+st.Attribute("mail", "zoë@example.com")+st.Attribute("scp", "extra"))
	return d
}

func requests() []request {
	const token, asApp, credentials = "/oauth/token", "&client_id=app", "grant_type=client_credentials&" //nolint:gosec // No credential.
	unsigned := func(d st.Draft) string {
		d.Now = cmp.Or(d.Now, time.Now())
		return employee(d).XML()
	}
	sign := func(d st.Draft) string { return st.Sign(unsigned(d)) }
	grant := func(d st.Draft) string { return rig.Grant(sign(d)) }
	edited := func(d st.Draft, edits ...string) string { return rig.Grant(st.Sign(st.Edit(unsigned(d), edits...))) }
	client := func(id string) string { return rig.ClientAssertion(sign(st.Draft{Subject: id})) }
	own := func(id string, s st.Signing) string {
		return rig.ClientAssertion(s.Sign(unsigned(st.Draft{Issuer: id, Subject: id})))
	}
	restriction, self := st.Restriction(st.Endpoint), st.Draft{Issuer: "urn:self", Attributes: st.Attribute("uid", "bob")}
	once, reusable := grant(st.Draft{})+asApp, grant(self)
	overflow := st.Attribute("role", "staff") + st.Attribute("http://schemas.microsoft.com/claims/groups.link", "https://graph.example")
	const loginEndpoint = "https://127.0.0.1/oauth/token"
	login := func(d st.Draft) string {
		d.Endpoint = loginEndpoint
		return grant(d)
	}
	tokenExchange := "grant_type=urn:ietf:params:oauth:grant-type:token-exchange&subject_token_type=urn:ietf:params:oauth:token-type:saml2&subject_token=" //nolint:gosec // Names, not a credential.
	forClients := unsigned(st.Draft{Subject: "app", Endpoint: loginEndpoint})
	return []request{
		{"headers", headersSite, token, once},
		{"replay", headersSite, token, once},
		{"headers with a client", headersSite, token, grant(st.Draft{}) + "&scope=read&" + client("app")},
		{"upstream's refusal", headersSite, token + "?refuse", grant(st.Draft{}) + asApp},
		{"no SAML", headersSite, token, "grant_type=password&username=u"},
		{"client_endpoint", headersSite, "/oauth/revoke", "token=t&" + client("app")},
		{"client_endpoint, grant", headersSite, "/oauth/revoke", grant(st.Draft{})},
		{"path", headersSite, "/inner/token", grant(st.Draft{}) + asApp},
		{"audience", headersSite, token, edited(st.Draft{}, restriction, st.Restriction("urn:as")) + asApp},
		{"issuer's audience", headersSite, token, edited(st.Draft{}, restriction, st.Restriction("urn:own")) + asApp},
		{"recipient", headersSite, token, edited(st.Draft{}, `Recipient="`+st.Endpoint, `Recipient="https://as.example.com/acs`) + asApp},
		{"clock_skew, within", headersSite, token, grant(st.Draft{Now: time.Now().Add(5 * time.Minute)}) + asApp},
		{"clock_skew, past", headersSite, token, grant(st.Draft{Now: time.Now().Add(15 * time.Minute)}) + asApp},
		{"max_lifetime", headersSite, token, grant(st.Draft{Lifetime: 90 * time.Minute}) + asApp},
		{"max_body", headersSite, token, grant(st.Draft{}) + "&a=" + strings.Repeat("a", 32<<10)},
		{"decryption_key", headersSite, token, rig.Grant(st.Encryption{To: st.IdP()}.Encrypt("EncryptedAssertion", sign(st.Draft{}))) + asApp},
		{"accept aes_cbc", headersSite, token, rig.Grant(st.Encryption{To: st.IdP(), Cipher: st.XMLEnc + "aes128-cbc"}.Encrypt("EncryptedAssertion", sign(st.Draft{}))) + asApp},
		{"accept sha1", headersSite, token, rig.Grant(st.Signing{Method: st.DSig + "rsa-sha1"}.Sign(unsigned(st.Draft{}))) + asApp},
		{"accept response", headersSite, token, rig.Grant(st.Response(sign(st.Draft{}))) + asApp},
		{"hmac_secret", headersSite, token, rig.Grant(st.Signing{Secret: macSecret}.Sign(unsigned(st.Draft{}))) + asApp},
		{"subjects", headersSite, token, grant(st.Draft{Subject: "mallory@example.org"}) + asApp},
		{"presenters", headersSite, token, grant(st.Draft{}) + "&client_id=other"},
		{"require", headersSite, token, grant(st.Draft{Attributes: st.Attribute("role", "guest")}) + asApp},
		{"authn_context", headersSite, token, edited(st.Draft{}, st.Password, "urn:weak") + asApp},
		{"scope", headersSite, token, grant(st.Draft{}) + asApp + "&scope=admin"},
		{"group overflow", headersSite, token, grant(st.Draft{Attributes: overflow}) + asApp},
		{"clients", headersSite, token, credentials + client("other")},
		{"self_issued", headersSite, token, reusable},
		{"accept reuse", headersSite, token, reusable},
		{"check_address", headersSite, token, edited(self, " Recipient=", ` Address="192.0.2.7" Recipient=`)},
		{"no_grants", headersSite, token, grant(st.Draft{Issuer: "urn:clients-only"})},
		{"federation", headersSite, token, grant(st.Draft{Issuer: "urn:member"})},
		{"only", headersSite, token, grant(st.Draft{Issuer: "urn:unlisted"})},
		{"upstream_secret post", headersSite, token, credentials + own("posted", st.Signing{Secret: macSecret})},
		{"upstream_secret basic", headersSite, token, credentials + own("basic", st.Signing{})},
		{"max_token_lifetime", headersSite, token + "?long", grant(st.Draft{}) + asApp},
		{"draft grant type", headersSite, token, st.Edit(grant(st.Draft{}), url.QueryEscape(rig.GrantType), "http://oauth.net/grant_type/saml/2.0/bearer") + asApp},

		{"jwt_bearer", jwtSite, token, grant(st.Draft{Endpoint: "https://jwt.example.com/oauth/token"}) + "&scope=read"},
		{"jwt_bearer, client", jwtSite, token, credentials + rig.ClientAssertion(sign(st.Draft{Subject: "app", Endpoint: "https://jwt.example.com/oauth/token"}))},
		{"strict", jwtSite, token, grant(st.Draft{}) + "%0A"},

		{"password", passwordSite, token, grant(st.Draft{Endpoint: "https://password.example.com/oauth/token"})},
		{"default clock_skew, within", passwordSite, token, grant(st.Draft{Endpoint: "https://password.example.com/oauth/token", Now: time.Now().Add(time.Minute)})},
		{"default clock_skew, past", passwordSite, token, grant(st.Draft{Endpoint: "https://password.example.com/oauth/token", Now: time.Now().Add(4 * time.Minute)})},
		{"default max_lifetime, within", passwordSite, token, grant(st.Draft{Endpoint: "https://password.example.com/oauth/token", Lifetime: 2 * time.Hour})},
		{"default max_lifetime, past", passwordSite, token, grant(st.Draft{Endpoint: "https://password.example.com/oauth/token", Lifetime: 130 * time.Minute})},

		{"authorization_code", loginSite, token, login(st.Draft{}) + asApp + "&scope=read"},
		{"redirect_uri", loginSite, token, login(st.Draft{}) + "&client_id=other"},
		{"lowercase_subject", loginSite, token, login(st.Draft{Subject: "Bob@Example.com"}) + asApp},
		{"split and attribute_values", loginSite, token, login(st.Draft{Attributes: st.Attribute("role", "staff,boss,sales")}) + asApp},
		{"issuer's clock_skew", loginSite, token, login(st.Draft{Now: time.Now().Add(5 * time.Minute)}) + asApp},
		{"issuer's max_lifetime", loginSite, token, login(st.Draft{Lifetime: 90 * time.Minute}) + asApp},
		{"accept signed_response", loginSite, token, rig.Grant(st.Sign(st.ResponseBy(st.Issuer, unsigned(st.Draft{Endpoint: loginEndpoint})))) + asApp},
		{"token_exchange", loginSite, token, tokenExchange + st.Encode(sign(st.Draft{Endpoint: loginEndpoint})) + asApp},
		{"client_assertion_audience", loginSite, token, credentials + rig.ClientAssertion(st.Sign(st.Edit(forClients, st.Restriction(loginEndpoint), st.Restriction("urn:clients"))))},
		{"client_assertion_audience, another", loginSite, token, credentials + rig.ClientAssertion(st.Sign(forClients))},
	}
}
