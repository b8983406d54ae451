package exchange_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

const exchangeType = "grant_type=" + oauth.TokenExchange + "&subject_token_type=" + oauth.SAMLTokenType

func exchangeOf(xml string) string { return exchangeType + "&subject_token=" + st.Encode(xml) }

func exchanging(t *testing.T) *xt.Sidecar {
	s := xt.New(t)
	s.TokenExchange, s.Strict = true, true
	return s
}

func TestATokenExchangeIsAGrant(t *testing.T) {
	s, xml := exchanging(t), xt.Signed(st.Draft{})
	s.Issuer.Policy.Scopes = []string{"read"}
	got := s.Post(exchangeOf(xml) + "&requested_token_type=" + oauth.AccessTokenType + "&actor_token=&assertion=x&resource=a&resource=b&" + xt.Client()).Accepted()
	st.Equal(t, "the upstream's form", got.Text, "client_id=app&grant_type=urn%3Aietf%3Aparams%3Aoauth%3Agrant-type%3Asaml2-bearer&resource=a&resource=b&scope=read")
	st.Equal(t, "subject", got.Sent.Header.Get("X-Saml-Subject"), st.Subject)
	st.Equal(t, "kind", got.Record.Kind, "grant_and_client")
	s.Post(exchangeOf(xml)).Refused(oauth.InvalidRequest, oauth.Replayed)
	s.Post(xt.GrantOf(xml)).Refused(oauth.InvalidGrant, oauth.Replayed)
	s.Post(exchangeOf(xt.Signed(st.Draft{}))+"&scope=write").Refused(oauth.InvalidScope, oauth.ScopeNotGranted)
	st.Equal(t, "a grant's answer", s.Post(xt.Grant()).Accepted().Body.String(), withScope("read"))
}

func TestTheAnswerToATokenExchange(t *testing.T) {
	const stated = `"issued_token_type":"` + oauth.AccessTokenType + `"`
	for _, c := range []struct{ name, contentType, body, want string }{
		{"JSON", "application/json", `{"access_token":"t","refresh_token":"r"}`, `{"access_token":"t",` + stated + `}`},
		{"a type of the upstream's own", "application/json", `{"issued_token_type":"x","access_token":"t"}`, `{"access_token":"t",` + stated + `}`},
		{"a form", oauth.FormType, "access_token=t", "access_token=t&issued_token_type=urn%3Aietf%3Aparams%3Aoauth%3Atoken-type%3Aaccess_token"},
		{"an error with a 200", "application/json", `{"error":"x"}`, `{"error":"x"}`},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := exchanging(t)
			s.Upstream = xt.Answering(http.StatusOK, c.body, "Content-Type", c.contentType)
			st.Equal(t, "body", s.Post(exchangeOf(xt.Signed(st.Draft{}))).Body.String(), c.want)
		})
	}
}

func TestATokenExchangeIsRefused(t *testing.T) {
	good := exchangeOf(xt.Signed(st.Draft{}))
	for _, c := range []struct {
		name, target, body, contentType string
		want                            validate.Reason
	}{
		{name: "an unsigned assertion", body: exchangeOf(st.Draft{}.XML()), want: validate.Unsigned},
		{name: "no subject token", body: exchangeType + "&assertion=x", want: oauth.MissingParameter},
		{name: "an actor", body: good + "&actor_token=x", want: oauth.UnsupportedExchange},
		{name: "an actor's type", body: good + "&actor_token_type=x", want: oauth.UnsupportedExchange},
		{name: "another type is asked for", body: good + "&requested_token_type=" + oauth.SAMLTokenType, want: oauth.UnsupportedExchange},
		{name: "two subject tokens", body: good + "&subject_token=x", want: oauth.RepeatedParameter},
		{name: "another type first", body: "subject_token_type=x&" + good, want: oauth.RepeatedParameter},
		{name: "a lookalike", body: good + "&Actor.Token=x", want: oauth.LookalikeParameter},
		{name: "the type in capitals", body: st.Edit(good, "saml2", "SAML2"), want: oauth.BadRequest},
		{name: "the same, with a client assertion", body: st.Edit(good, "saml2", "SAML2") + "&" + xt.Client(), want: oauth.BadRequest},
		{name: "half in the query", target: "?subject_token_type=" + oauth.SAMLTokenType, body: "grant_type=" + oauth.TokenExchange, want: oauth.ParameterInQuery},
		{name: "JSON", contentType: "application/json", body: `{"grant_type":"` + oauth.TokenExchange + `","subject_token_type": "` + oauth.SAMLTokenType + `"}`, want: oauth.BadRequest},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := xt.NewRequest(st.Endpoint+c.target, c.body)
			if c.contentType != "" {
				r.Header.Set("Content-Type", c.contentType)
			}
			exchanging(t).Do(r).Refused(oauth.InvalidRequest, c.want)
		})
	}
	exchanging(t).Do(xt.NewRequest(xt.RevokeURL, good)).Refused(oauth.InvalidRequest, oauth.WrongEndpoint)
}

func TestOtherExchangesPassUntouched(t *testing.T) {
	const jwt = "grant_type=" + oauth.TokenExchange + "&subject_token=a&subject_token=b&subject_token_type=urn:ietf:params:oauth:token-type:jwt"
	for _, c := range []struct {
		name, body, contentType string
		option                  bool
	}{
		{"without the option", exchangeOf(xt.Signed(st.Draft{})), oauth.FormType, false},
		{"a JWT", jwt, oauth.FormType, true},
		{"a JWT for a SAML token", jwt + "&requested_token_type=" + oauth.SAMLTokenType, oauth.FormType, true},
		{"a SAML actor", jwt + "&actor_token_type=" + oauth.SAMLTokenType, oauth.FormType, true},
		{"another grant", "grant_type=password&subject_token_type=" + oauth.SAMLTokenType, oauth.FormType, true},
		{"JSON", `{"grant_type":"` + oauth.TokenExchange + `","subject_token_type":"urn:x","requested_token_type":"` + oauth.SAMLTokenType + `"}`, "application/json", true},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			s.TokenExchange = c.option
			got := s.Post(c.body, "Content-Type", c.contentType)
			st.Equal(t, "the upstream's body", got.Text, c.body)
			st.Equal(t, "untouched", got.Record.ID+got.Sent.Header.Get("X-Saml-Subject")+got.Body.String(), xt.UsualJSON)
		})
	}
	// A SAML client assertion authenticates one, and does no more.
	got := xt.New(t).Post(exchangeType + "&subject_token=x&" + xt.Client()).Accepted()
	st.Equal(t, "the subject token stays", got.Form.Get("subject_token")+got.Sent.Header.Get("X-Saml-Subject"), "x")
}

func TestTokenExchangeIsAnnouncedAndExplained(t *testing.T) {
	s, question := exchanging(t), exchange.Question{Input: []byte(exchangeOf(xt.Signed(st.Draft{})))}
	s.Upstream = xt.Answering(http.StatusOK, `{"token_endpoint":"`+st.Endpoint+`","grant_types_supported":["`+oauth.SAMLGrant+`"]}`)
	st.Contains(t, s.Get("https://as.example.com/.well-known/openid-configuration").Body.String(), `["`+oauth.SAMLGrant+`","`+oauth.TokenExchange+`"]`)
	st.Equal(t, "accepted", s.Exchange().Explain(t.Context(), question).Accepted, true)
	st.Contains(t, xt.New(t).Exchange().Explain(t.Context(), question).Checks[0].Detail, "add `token_exchange`")
}

func TestClientAssertionAudience(t *testing.T) {
	const identifier = "https://as.example.com"
	s := xt.New(t)
	s.ClientAssertionAudience = identifier
	forIdentifier := func(subject string) string {
		return xt.SignXML(st.Edit(st.Draft{Subject: subject}.XML(), st.Restriction(st.Endpoint), st.Restriction(identifier)))
	}
	s.Post(xt.Grant() + "&" + xt.ClientOf(forIdentifier("app"))).Accepted()
	s.Do(xt.NewRequest(xt.RevokeURL, xt.ClientOf(forIdentifier("app")))).Accepted()
	st.Contains(t, s.Post(xt.CredentialsGrant+xt.Client()).Refused(oauth.InvalidClient, validate.WrongAudience).Record.Detail, "`client_assertion_audience`")
	s.Post(xt.GrantOf(forIdentifier(""))).Refused(oauth.InvalidGrant, validate.WrongAudience)
}

// A store forgets by the skew of whichever claim comes next.
func TestAClaimOutlastsTheSkewOfEveryIssuer(t *testing.T) {
	s, now := xt.New(t), st.Noon()
	s.Now = func() time.Time { return now }
	slow := &exchange.Issuer{EntityID: "urn:slow", Trust: validate.Issuer{Keys: xt.MACKeys(), ClockSkew: new(5 * time.Hour)}}
	s.Issuers = append(s.Issuers, slow)
	used := xt.GrantOf(xt.Signed(st.Draft{Issuer: slow.EntityID}))
	s.Post(used).Accepted()
	now = now.Add(4 * time.Hour)
	s.Post(xt.GrantOf(xt.Signed(st.Draft{Now: now}))).Accepted()
	s.Post(xt.GrantOf(xt.Signed(st.Draft{Issuer: slow.EntityID}))).Accepted()
	detail := s.Post(used).Refused(oauth.InvalidGrant, oauth.Replayed).Record.Detail
	st.Equal(t, "remembered", strings.Contains(detail, "used before"), true)
}
