package exchange_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

const (
	partnersSecret = "the+partner/s=own %41 secret"
	formerSecret   = "what-it-had-before"
)

func rawBasic(user, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password))
}

func withClientSecret(t *testing.T, id, upstreamSecret string) *xt.Sidecar {
	s := xt.New(t)
	s.Clients = []*exchange.Client{{ID: id, Secrets: []string{partnersSecret, formerSecret}, UpstreamSecret: upstreamSecret}}
	return s
}

// postAs leaves out an empty Authorization.
func postAs(s *xt.Sidecar, body, authorization string) *xt.Result {
	if authorization == "" {
		return s.Post(body)
	}
	return s.Post(body, "Authorization", authorization)
}

func TestTheRightClientSecret(t *testing.T) {
	inForm := "&client_id=a%2Bb&client_secret=" + url.QueryEscape(partnersSecret)
	for _, c := range []struct{ name, form, authorization string }{
		{"HTTP Basic, encoded", "", rawBasic("a%2Bb", url.QueryEscape(partnersSecret))},
		{"HTTP Basic, not encoded", "", rawBasic("a+b", partnersSecret)},
		{"HTTP Basic beside client_id", "&client_id=a%2Bb", rawBasic("a%2Bb", partnersSecret)},
		{"in the form", inForm, ""},
		{"the second value", "", rawBasic("a+b", formerSecret)},
	} {
		t.Run(c.name+" is passed on as it came", func(t *testing.T) {
			for _, mode := range []exchange.Mode{exchange.Headers, exchange.JWTBearer, exchange.Password} {
				got := postAs(withClientSecret(t, "a+b", "").Signing(mode), xt.Grant()+c.form, c.authorization).Accepted()
				st.Equal(t, "client", fmt.Sprint(got.Record.ClientID, got.Record.ClientVerified), "a+btrue")
				st.Equal(t, "Authorization", got.Sent.Header.Get("Authorization"), c.authorization)
				st.Equal(t, "client_secret", got.Form.Get("client_secret") == partnersSecret, c.form == inForm)
				st.Equal(t, "a second credential", got.Form.Get("client_assertion")+got.Sent.Header.Get("X-Saml-Client-Id"), "")
			}
		})
		t.Run(c.name+" gives way to upstream_secret", func(t *testing.T) {
			s := withClientSecret(t, "a+b", "lent")
			got := postAs(s, xt.Grant()+c.form, c.authorization).Accepted()
			st.Equal(t, "by HTTP Basic", got.Sent.Header.Get("Authorization")+got.Form.Get("client_secret"), rawBasic("a%2Bb", "lent"))

			s = withClientSecret(t, "a+b", "lent")
			s.Clients[0].SecretInForm = true
			got = postAs(s, xt.Grant()+c.form, c.authorization).Accepted()
			st.Equal(t, "in the form", got.Sent.Header.Get("Authorization")+got.Form.Get("client_secret"), "lent")
		})
	}
}

func TestNoOtherClientSecretWillDo(t *testing.T) {
	right, rightInForm := rawBasic("app", formerSecret), "&client_id=app&client_secret="+formerSecret
	for _, c := range []struct {
		name, form, authorization string
		reason                    validate.Reason
	}{
		{"a wrong one", "", rawBasic("app", "wrong"), oauth.WrongClientSecret},
		{"a wrong one in the form", "&client_id=app&client_secret=wrong", "", oauth.WrongClientSecret},
		{"the start of it", "", rawBasic("app", formerSecret[:17]), oauth.WrongClientSecret},
		{"in capitals", "", rawBasic("app", strings.ToUpper(formerSecret)), oauth.WrongClientSecret},
		{"an empty one", "", rawBasic("app", ""), oauth.WrongClientSecret},
		{"the upstream's", "", rawBasic("app", "lent"), oauth.WrongClientSecret},
		{"encoded twice in the form", "&client_id=app&client_secret=" + url.QueryEscape(url.QueryEscape(partnersSecret)), "", oauth.WrongClientSecret},
		{"a wrong one under an encoded ID", "", rawBasic("%61pp", "wrong"), oauth.WrongClientSecret},
		{"an encoded ID that client_id repeats", "&client_id=%2561pp", rawBasic("%61pp", "wrong"), oauth.ClientIDMismatch},
		{"none", "&client_id=app", "", oauth.NoClientSecret},
		{"an empty one in the form", "&client_id=app&client_secret=", "", oauth.NoClientSecret},
		{"a JWT", xt.ClientJWT(`{"sub":"app"}`), "", oauth.NoClientSecret},
		{"a JWT that names it twice", xt.ClientJWT(`{"sub":"app","sub":"app"}`), "", oauth.NoClientSecret},
		{"such a JWT beside another's client_id", "&client_id=other" + xt.ClientJWT(`{"sub":"app","Sub":"app"}`), "", oauth.NoClientSecret},
		{"a JWT beside the right one", xt.ClientJWT(`{"sub":"app"}`), right, oauth.NoClientSecret},
		{"a bearer token beside the right one", rightInForm, "Bearer x", oauth.NoClientSecret},
		{"HTTP Basic without its padding", "", strings.TrimRight(rawBasic("app", "bad"), "="), oauth.NoClientSecret},
		{"HTTP Basic after a tab", "", strings.Replace(rawBasic("app", "bad"), " ", "\t", 1), oauth.NoClientSecret},
		{"the right one, and a wrong one in the form", "&client_secret=wrong", right, oauth.TwoCredentials},
		{"a wrong one, and the right one in the form", rightInForm, rawBasic("app", "wrong"), oauth.TwoCredentials},
		{"the right one beside a client assertion", "&" + xt.Client(), right, oauth.TwoCredentials},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, grant := withClientSecret(t, "app", "lent"), xt.Grant()
			status := http.StatusBadRequest
			if c.authorization != "" {
				status = http.StatusUnauthorized
			}
			got := postAs(s, grant+c.form, c.authorization).Answered(status, oauth.InvalidClient, c.reason)
			st.Equal(t, "verified", got.Record.ClientVerified, false)
			st.Equal(t, "a secret is logged", strings.Contains(fmt.Sprint(got.Record), formerSecret[:10]), false)
			postAs(s, grant, right).Accepted() // Nothing was claimed.
		})
	}
}

func TestAClientWithASecret(t *testing.T) {
	right := rawBasic("app", formerSecret)
	t.Run("may send an assertion in its place", func(t *testing.T) {
		got := withClientSecret(t, "app", "").Post(xt.Grant() + "&client_id=app&" + xt.Client()).Accepted()
		st.Equal(t, "client", got.Sent.Header.Get("X-Saml-Client-Id"), "app")
	})
	t.Run("may be proved by its own grant", func(t *testing.T) {
		s := withClientSecret(t, st.Issuer, "")
		s.Issuer.Policy.SelfIssued = true
		st.Equal(t, "verified", s.Post(xt.Grant()+"&client_id="+st.Issuer).Accepted().Record.ClientVerified, true)
	})
	t.Run("is not lent the upstream's without SAML", func(t *testing.T) {
		const body = "grant_type=password&username=admin&password=x"
		for _, authorization := range []string{right, rawBasic("app", "wrong")} {
			got := postAs(withClientSecret(t, "app", "lent"), body, authorization)
			st.Equal(t, "sent", got.Text+got.Sent.Header.Get("Authorization"), body+authorization)
		}
	})
	t.Run("is held to grant_types, also in a token exchange", func(t *testing.T) {
		s := withClientSecret(t, "app", "lent")
		s.TokenExchange, s.Clients[0].GrantTypes = true, []string{oauth.SAMLGrant}
		body := "grant_type=" + oauth.TokenExchange + "&subject_token_type=" + oauth.SAMLTokenType + "&subject_token=" + st.Encode(xt.Signed(st.Draft{}))
		postAs(s, body, right).Refused(oauth.UnauthorizedClient, oauth.GrantTypeNotAllowed)
		s.Post(body+"&client_id=app").Refused(oauth.InvalidClient, oauth.NoClientSecret)
	})
	t.Run("is found under each reading of a plus sign", func(t *testing.T) {
		for _, user := range []string{"a+b", "a%2Bb", "%61+b"} {
			postAs(withClientSecret(t, "a+b", ""), xt.Grant(), rawBasic(user, "wrong")).Answered(http.StatusUnauthorized, oauth.InvalidClient, oauth.WrongClientSecret)
		}
	})
	t.Run("changes nothing for another client", func(t *testing.T) {
		for _, authorization := range []string{rawBasic("other", formerSecret), "Bearer x", ""} {
			got := postAs(withClientSecret(t, "app", "lent"), xt.Grant()+"&client_id=other", authorization).Accepted()
			st.Equal(t, "verified and sent", fmt.Sprint(got.Record.ClientVerified, got.Sent.Header.Get("Authorization")), "false"+authorization)
		}
	})
	t.Run("cannot have an empty one", func(t *testing.T) {
		s := withClientSecret(t, "app", "")
		s.Clients[0].Secrets[1] = ""
		_, err := exchange.New(s.Config)
		st.Contains(t, fmt.Sprint(err), "an empty secret")
	})
}

func TestExplainingAClientSecret(t *testing.T) {
	for _, c := range []struct {
		name, form, clientID string
		reason               validate.Reason
		notes                int
	}{
		{"a captured right one", "&client_id=app&client_secret=" + formerSecret, "", "", 0},
		{"a captured wrong one", "&client_secret=wrong", "app", oauth.WrongClientSecret, 0},
		{"a capture with none", "&client_id=app", "", oauth.NoClientSecret, 0},
		{"a client that the question names", "", "app", "", 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := withClientSecret(t, "app", "").Exchange().Explain(t.Context(), exchange.Question{Input: []byte(xt.Grant() + c.form), ClientID: c.clientID})
			st.Equal(t, "verdict", fmt.Sprint(got.Accepted, got.Reason, len(got.Notes)), fmt.Sprint(c.reason == "", c.reason, c.notes))
		})
	}
}
