package exchange_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/domain"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func TestAnErrorOfTheUpstreamCanBeTraced(t *testing.T) {
	says := func(code string) string { return `{"error":"` + code + `","error_description":"said \"so\""}` }
	for _, c := range []struct {
		name         string
		client       bool
		status       int
		body, coding string
		code, detail string
	}{
		{"an unknown grant", false, 400, says("unsupported_grant_type"), "", "unsupported_grant_type", "choose the `forward` mode"},
		{"the caller's own grant", true, 400, says("unsupported_grant_type"), "", "unsupported_grant_type", `the caller's grant type "client_credentials"`},
		{"its description", false, 400, says("x"), "", "x", `("said \"so\""); check`},
		{"an unknown client", false, 401, says("invalid_client"), "", "invalid_client", "`upstream_client`"},
		{"a client without the grant", false, 400, says("unauthorized_client"), "", "unauthorized_client", "check that the client may use the grant type"},
		{"a scope", false, 400, says("invalid_scope"), "", "invalid_scope", "whether it needs a scope"},
		{"an unknown user", false, 400, says("invalid_grant"), "", "invalid_grant", "X-Saml-Subject"},
		{"compressed", false, 400, xt.Compress("gzip", says("x")), "gzip", "x", "said"},
		{"a form", false, 400, "error=x&error_description=a+b", "", "x", `"a b"`},
		{"an object", false, 400, `{"error":{"message":"no"}}`, "", "map[message:no]", "400"},
		{"beside no token", false, 200, `{"error":"x","access_token":null}`, "", "x", "answered 200"},
		{"a framework's", false, 404, `{"error":"Not Found"}`, "", "Not Found", "its token endpoint"},
		{"with status 200", false, 200, says("invalid_client"), "", "invalid_client", "answered 200"},
		{"with status 200, for a client", true, 200, says("invalid_client"), "", "invalid_client", "answered 200"},
		{"with status 431", false, 431, says("x"), "", "x", "the headers have"},
		{"a page", false, 404, "<html>error</html>", "", "", `no OAuth error; check that "/oauth/token" is its token endpoint`},
		{"a challenge", false, 401, "", "", "", "check whether it wants a client"},
		{"a failure", false, 500, strings.Repeat("error ", 1<<19), "", "", "answered 500 with no OAuth error; its own log should say why"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, request := xt.New(t), xt.Grant()
			if s.Upstream = xt.Answering(c.status, c.body, "Content-Encoding", c.coding); c.client {
				request = xt.CredentialsGrant + xt.Client()
			}
			got := s.Post(request)
			st.Equal(t, "passed unchanged", got.Code == c.status && got.Body.String() == c.body, true)
			st.Equal(t, "header", got.Header().Get("X-Saml-Error-Id"), got.Record.ID)
			st.Equal(t, "record", got.Record.Outcome+" "+got.Record.UpstreamError, "upstream_error "+c.code)
			st.Contains(t, got.Record.Detail, c.detail)
		})
	}
}

func TestASuccessIsNoError(t *testing.T) {
	for _, body := range []string{`{"active":false}`, `{"error":null}`, `{"error":false}`, `{"access_token":"t","error":"x"}`, "", strings.Repeat("x", 2<<20)} {
		s := xt.New(t)
		s.Upstream = xt.Answering(200, body)
		got := s.Post(xt.CredentialsGrant + xt.Client()).Accepted()
		st.Equal(t, "passed", got.Body.String() == body, true)
		st.Equal(t, "header and detail", got.Header().Get("X-Saml-Error-Id")+got.Record.Detail, "")
	}
}

func TestWhatTheUpstreamQuotesIsNotLogged(t *testing.T) {
	for _, mode := range []exchange.Mode{exchange.Headers, exchange.JWTBearer, exchange.Password} {
		s := xt.New(t).Signing(mode)
		s.Forward.Secret = "our proof"
		s.Upstream = func(w http.ResponseWriter, r *http.Request) error {
			_, password, _ := r.BasicAuth()
			jwt := r.FormValue("assertion") + r.FormValue("password")
			description := fmt.Sprint("start ", r.Header.Get("X-Saml-Secret"), password, r.Header.Get("Authorization"), r.FormValue("code_verifier"),
				" ", jwt, " ", jwt[:len(jwt)/9], " ", strings.Repeat("A1", 20), " end", strings.Repeat(" x", 5000))
			return xt.Answering(400, string(st.Must(json.Marshal(map[string]string{"error": "invalid_grant", "error_description": description}))))(w, r)
		}
		detail := s.Post(xt.Grant()+"&code_verifier=my+verifier", "Authorization", xt.Basic("app")).Record.Detail
		quoted := detail[strings.Index(detail, "start "):strings.Index(detail, " end")]
		st.Equal(t, "what is left", strings.Join(strings.Fields(strings.ReplaceAll(quoted, "[redacted]", "")), " "), "start Basic")
		said, _, _ := strings.Cut(detail, "; check ")
		st.Equal(t, "the quote is bounded", len(said) < 400, true)
		st.Equal(t, "all of it fits a log line", len(detail) < 1024, true)
	}
}

func TestNoEscapeHidesASecretOrAHiddenSubject(t *testing.T) {
	s := xt.New(t)
	s.HideSubject, s.Upstream = true, xt.Answering(400, `{"error":{"got":"abc\/def"},"error_description":"no CORP\\j\u00fc or CORP\\j%C3%BC"}`)
	record := s.Post(xt.GrantOf(xt.Signed(st.Draft{Subject: `CORP\jü`})) + "&client_id=a&client_secret=abc/def").Record
	st.Contains(t, record.Detail, `"map[got:[redacted]]" ("no [redacted] or [redacted]")`)
}

func TestAnErrorWithStatus200IsTheUpstreams(t *testing.T) {
	const emptyFields = `{"error":"invalid_client","access_token":"","refresh_token":"","expires_in":0,"scope":""}`
	for _, c := range []struct{ name, body, coding, want string }{
		{"beside a token's fields, all empty", emptyFields, "", emptyFields},
		{"compressed", xt.Compress("gzip", emptyFields), "gzip", emptyFields},
		{"beside what could be a token", `{"error":"invalid_client","token":"x","refresh_token":"r"}`, "", `{"error":"invalid_client"}`},
		{"as a form", "error=invalid_client&access_token=&token=x", "", "error=invalid_client&access_token="},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			s.MaxTokenLifetime, s.Upstream = time.Hour, xt.Answering(200, c.body, "Content-Encoding", c.coding, "Content-Type", "text/plain")
			got := s.Post(xt.Grant())
			st.Equal(t, "body", got.Body.String(), c.want)
			st.Equal(t, "record", got.Record.Outcome+" "+got.Record.UpstreamError, "upstream_error invalid_client")
			st.Contains(t, got.Record.Detail, "whether it wants a client")
		})
	}
	t.Run("a token in a second field is still guarded", func(t *testing.T) {
		s := xt.New(t)
		s.MaxTokenLifetime, s.Upstream = time.Hour, xt.Answering(200, `{"error":"x","access_token":"","Access_Token":"t"}`)
		s.Post(xt.Grant()).Failed(oauth.TokenLifetime)
	})
}

func TestAdviceGoesByWhatWasSent(t *testing.T) {
	const encodable = "q7+Vd/0kXw3Zr9mT1uYb2A=="
	lends := func(client exchange.Client) func(*xt.Sidecar) {
		client.ID = "app"
		return func(s *xt.Sidecar) { s.Clients = []*exchange.Client{&client} }
	}
	signing := func(mode exchange.Mode) func(*xt.Sidecar) { return func(s *xt.Sidecar) { s.Signing(mode) } }
	both := func() string { return xt.Grant() + "&" + xt.Client() }
	with := func(more string) func() string { return func() string { return xt.Grant() + more } }
	for _, c := range []struct {
		name    string
		setUp   func(*xt.Sidecar)
		request func() string
		status  int
		code    string
		inOrder []string
		never   string
	}{
		{"a wrong secret that is called unauthorized", signing(exchange.JWTBearer), with("&client_id=a&client_secret=wrong"), 401, "unauthorized_client",
			[]string{"the secret that the caller sent", "may use the grant type"}, "upstream_"},
		{"a grant that the client lacks", signing(exchange.JWTBearer), with("&client_id=a&client_secret=right"), 400, "unauthorized_client",
			[]string{"may use the grant type", "the secret that the caller sent"}, "upstream_"},
		{"no secret", signing(exchange.JWTBearer), with("&client_id=a"), 400, "invalid_client", []string{"the caller sent none"}, "upstream_"},
		{"the caller's own JWT", signing(exchange.JWTBearer), with(xt.ClientJWT(`{"sub":"a"}`)), 400, "invalid_client", []string{"the caller's own JWT"}, "client_audience"},
		{"our client JWT", signing(exchange.JWTBearer), both, 400, "invalid_client", []string{"jwks.json", st.Endpoint, "`client_audience`", "`algorithm`"}, "X-Saml"},
		{"a redirect in place of a 401", signing(exchange.JWTBearer), with("&client_id=a&client_secret=wrong"), 302, "",
			[]string{"is its token endpoint", "the secret that the caller sent"}, "jwks"},
		{"an untrusted JWT that gets a 401", signing(exchange.JWTBearer), with("&client_id=a&client_secret=right"), 401, "unauthorized",
			[]string{"secret", "jwks.json", "`issuer`", "`audience`"}, "X-Saml"},
		{"a JWT for a password", signing(exchange.Password), xt.Grant, 400, "invalid_grant", []string{"our JWT for a password", "wants a client"}, "`secret`"},
		{"a client in a header", func(*xt.Sidecar) {}, both, 401, "invalid_client", []string{"X-Saml-Client-Id", "needs a `secret`"}, "client_audience"},
		{"a secret that is set", func(s *xt.Sidecar) { s.Forward.Secret = xt.MACSecret }, xt.Grant, 400, "invalid_grant", []string{"expects our `secret`"}, "needs a"},
		{"a secret that encoding changes", lends(exchange.Client{UpstreamSecret: encodable}), both, 401, "invalid_client", []string{"its `upstream_secret`", "write `basic_raw`"}, "give that"},
		{"one that it leaves alone", lends(exchange.Client{UpstreamSecret: "plain-secret"}), both, 401, "invalid_client", []string{"write `post`"}, "basic_raw"},
		{"one that is raw already", lends(exchange.Client{UpstreamSecret: encodable, RawBasic: true}), both, 401, "invalid_client", []string{"write `basic` in place"}, "write `basic_raw`"},
		{"one in the form", lends(exchange.Client{UpstreamSecret: encodable, SecretInForm: true}), both, 401, "invalid_client", []string{"in the form"}, "write `post`"},
		{"a stand-in with no secret", func(s *xt.Sidecar) { s.UpstreamClient = &exchange.Client{ID: "all"} }, xt.Grant, 401, "invalid_client",
			[]string{"`upstream_client` has none"}, "set `upstream_client`"},
		{"a scope that was added", func(s *xt.Sidecar) { s.Forward.AddScopes = []string{"email"} }, with("&scope=read"), 400, "invalid_scope", []string{`"read email"`}, "secret"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			c.setUp(s)
			s.Upstream = xt.Answering(c.status, `{"error":"`+c.code+`"}`)
			_, advice, _ := strings.Cut(s.Post(c.request()).Record.Detail, "; check ")
			st.Equal(t, "has "+c.never, strings.Contains(advice, c.never), false)
			for _, phrase := range c.inOrder {
				st.Contains(t, advice, phrase)
				_, advice, _ = strings.Cut(advice, phrase)
			}
		})
	}
}

func TestAClientBlockIsAdvisedWhatItCanDo(t *testing.T) {
	s := xt.New(t)
	s.Validator.MaxLifetime, s.Clients = time.Minute, []*exchange.Client{{ID: "own", Keys: xt.MACKeys()}}
	own := xt.CredentialsGrant + xt.ClientOf(xt.Signed(st.Draft{Issuer: "own", Subject: "own"}))
	const advice = "move its key to `issuer own`, with `no_grants` and `clients own`"
	st.Contains(t, s.Post(own).Refused(oauth.InvalidClient, validate.LifetimeTooLong).Record.Detail, advice)
	st.Contains(t, fmt.Sprint(s.Exchange().Explain(t.Context(), exchange.Question{Input: []byte(own)}).Checks), advice)
	detail := s.Post(xt.CredentialsGrant+xt.Client()).Refused(oauth.InvalidClient, validate.LifetimeTooLong).Record.Detail
	st.Equal(t, "an issuer is told so too", strings.Contains(detail, "no_grants"), false)
}

func TestHeadersThatAreTooLarge(t *testing.T) {
	s, grant := xt.New(t), xt.GrantOf(xt.Signed(st.Draft{Attributes: st.Groups(300)}))
	s.Issuer.Policy.Attributes, s.Upstream = []exchange.PassedAttribute{{Name: "groups"}}, xt.Answering(431, "")
	got := s.Post(grant).Failed(oauth.HeadersTooLarge)
	size := fmt.Sprintf("X-Saml-Attributes %d bytes", len(got.Sent.Header.Get("X-Saml-Attributes")))
	st.Contains(t, got.Record.Detail, size, "`attribute_values`")
	s.Upstream = xt.Answering(431, `{"error":"Request Header Fields Too Large"}`)
	st.Contains(t, s.Post(grant).Failed(oauth.HeadersTooLarge).Record.Detail, size)
	s.Upstream = breakingOff(xt.Answering(431, ""))
	st.Contains(t, s.Post(grant).Failed(oauth.HeadersTooLarge).Record.Detail, size)
	s.Upstream = xt.Answering(400, "<html>Request Header Or Cookie Too Large</html>")
	st.Contains(t, s.Post(grant).Record.Detail, size) // and the assertion was not spent
}

func TestAdviceWhenNoAnswerComes(t *testing.T) {
	fail := func(http.ResponseWriter, *http.Request) error { return errors.New("reset") }
	for _, c := range []struct {
		name     string
		groups   int
		upstream exchange.Next
		want     string
	}{
		{"large headers were sent", 300, posting(fail), "the headers may be too large"},
		{"small headers were sent", 3, posting(fail), "is it running"},
		{"nothing was sent", 300, fail, "is it running"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			s.Issuer.Policy.Attributes, s.Upstream = []exchange.PassedAttribute{{Name: "groups"}}, c.upstream
			got := s.Post(xt.GrantOf(xt.Signed(st.Draft{Attributes: st.Groups(c.groups)}))).Failed(oauth.UpstreamFailed)
			st.Contains(t, got.Record.Detail, c.want)
		})
	}
}

func TestLenienciesAreRecorded(t *testing.T) {
	padded := func(form string) string { return form + "%0A" }
	once := xt.GrantOf(xt.Signed(st.Draft{Conditions: "<saml:OneTimeUse/>"}))
	member := func(attribute string) string {
		return xt.GrantOf(xt.Signed(st.Draft{Issuer: "urn:a", Attributes: st.Attribute(attribute, "a@b")}))
	}
	for _, c := range []struct{ name, form, contentType, want string }{
		{"none", once, "", "[]"},
		{"reuse", xt.Grant(), "", "[{" + st.Issuer + " reuse}]"},
		{"base64", padded(once), "", "[{" + st.Issuer + " encoding}]"},
		{"a charset", once, "; charset=utf-8", "[{" + st.Issuer + " encoding}]"},
		{"a draft's grant type", "grant_type=http://oauth.net/grant_type/saml/2.0/bearer" + once[strings.Index(once, "&"):], "", "[{" + st.Issuer + " encoding}]"},
		{"unscoped", member("eduPersonPrincipalName"), "", "[{research unscoped}]"},
		{"nothing that is scoped", member("mail"), "", "[]"},
		{"each for its own issuer", xt.Client() + "&" + padded(member("mail")), "", "[{" + st.Issuer + " reuse} {research encoding}]"},
		{"not for a refused one", padded(xt.GrantOf(xt.Signed(st.Draft{Endpoint: "urn:x"}))), "", "[]"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			s.Federations = []*exchange.Federation{research(members{domains: map[string]*domain.List{"urn:a": {}}}, exchange.Policy{})}
			s.Issuer.AcceptReuse, s.Federations[0].AcceptUnscoped = true, true
			st.Equal(t, "leniencies", fmt.Sprint(s.Post(c.form, "Content-Type", oauth.FormType+c.contentType).Record.Leniencies), c.want)
		})
	}
}

func TestTheDetailNamesTheRealCause(t *testing.T) {
	type policy = exchange.Policy
	const mail = "urn:oid:0.9.2342.19200300.100.1.3"
	attributes := st.Edit(st.Attribute(mail, "a@b"), " Name=", ` FriendlyName="mail" Name=`) + st.Attribute("Groups", "x") + st.Attribute("scp", "read,write")
	rule := exchange.ScopeRule{Scope: "read", Requirement: exchange.Requirement{Attribute: "mail"}}
	for _, c := range []struct {
		name   string
		policy policy
		reason validate.Reason
		want   string
	}{
		{"a FriendlyName as the subject", policy{SubjectAttribute: "mail"}, validate.NoSubject, mail},
		{"in require", policy{Require: []exchange.Requirement{{Attribute: "mail"}}}, oauth.AttributeRequired, mail},
		{"in a scope rule", policy{ScopeRules: []exchange.ScopeRule{rule}}, oauth.ScopeNotGranted, mail},
		{"in attribute", policy{Attributes: []exchange.PassedAttribute{{Name: "mail"}}, Scopes: []string{"read"}}, "", mail},
		{"a Name in other letters", policy{Require: []exchange.Requirement{{Attribute: "groups"}}}, oauth.AttributeRequired, `"Groups" only by letter case`},
		{"capitals in the pattern", policy{Subjects: []string{"*@Example.com"}}, oauth.SubjectNotAllowed, "only by letter case"},
		{"scopes that are joined", policy{ScopesAttribute: "scp"}, oauth.ScopeNotGranted, "`split scp ,`"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			s.Issuer.Policy = c.policy
			record := s.Post(xt.GrantOf(xt.Signed(st.Draft{Attributes: attributes})) + "&scope=read").Record
			st.Equal(t, "reason", record.Reason, c.reason)
			if c.reason == "" {
				record.Detail = fmt.Sprint(record.Notes)
			}
			st.Contains(t, record.Detail, c.want)
		})
	}
	s := xt.New(t)
	s.Post(xt.GrantOf(xt.Signed(st.Draft{ID: "fixed"}))).Accepted()
	st.Contains(t, s.Post(xt.GrantOf(xt.Signed(st.Draft{ID: "fixed", Subject: "bob"}))).Refused(oauth.InvalidGrant, oauth.Replayed).Record.Detail, `the ID "fixed"`, "repeats IDs")
	st.Contains(t, s.Post(xt.GrantOf("")+"eyJhbGciOiJub25lIn0.e30.").Refused(oauth.InvalidGrant, oauth.BadBase64).Field("error_description"), "it is a JWT")
}

func TestTheUpstreamIsNotBlamedForOthers(t *testing.T) {
	s := xt.New(t)
	s.Inspect = func(error) (int, bool) { return http.StatusUnauthorized, false }
	s.Upstream = func(http.ResponseWriter, *http.Request) error { return http.ErrNotSupported }
	st.Contains(t, s.Post(xt.Grant()).Record.Detail, "a handler after saml_bearer refused")
	s.Upstream = xt.Answering(499, "")
	st.Contains(t, s.Post(xt.Grant()).Record.Detail, "the client hung up")
}

func TestOnlyTheTimesOfSAMLFollowTheWallClock(t *testing.T) {
	for _, c := range []struct {
		step   time.Duration
		reason validate.Reason
	}{{-time.Hour, validate.NotYetValid}, {time.Hour, validate.Expired}} {
		s, clock := xt.New(t), st.NewClock()
		s.Now = clock.Now
		used, unused := xt.Grant(), xt.Grant()
		s.Post(used).Accepted()
		clock.Step(c.step)
		s.Post(unused).Refused(oauth.InvalidGrant, c.reason)
		clock.Step(-c.step)
		s.Post(used).Refused(oauth.InvalidGrant, oauth.Replayed)
		s.Post(unused).Accepted()
	}
	t.Run("a step during a request", func(t *testing.T) {
		s, clock := xt.New(t), st.NewClock()
		s.Now = func() time.Time {
			defer clock.Step(-time.Second)
			return clock.Now()
		}
		record := s.Post(xt.Grant()).Accepted().Record
		st.Equal(t, "the time that it took", record.VerifyTime+record.StoreTime, 0)
	})
}

func TestAClockThatWasAheadIsNamed(t *testing.T) {
	s, now := xt.New(t), st.Noon()
	s.Now = func() time.Time { return now }
	for _, ahead := range []time.Duration{time.Hour, 2 * time.Hour} {
		now = st.Noon().Add(ahead)
		s.Post(xt.GrantOf(xt.Signed(st.Draft{Now: now}))).Accepted()
	}
	now = st.Noon()
	record := s.Post(xt.Grant()).Answered(http.StatusServiceUnavailable, oauth.Unavailable, oauth.ReplayUnavailable).Record
	st.Contains(t, record.Detail, "the clock is behind, or was ahead", "T13:05:00Z", "wait until then")
	st.Equal(t, "it counts as the store's failure", record.StoreFailed, true)
	now = st.Noon().Add(65 * time.Minute)
	s.Post(xt.GrantOf(xt.Signed(st.Draft{Now: now}))).Accepted()
}
