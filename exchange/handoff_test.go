package exchange_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestUpstreamSecret(t *testing.T) {
	for _, mode := range []exchange.Mode{exchange.Headers, exchange.JWTBearer, exchange.Password} {
		post := func(t *testing.T, body string) *xt.Result {
			s := xt.New(t).Signing(mode)
			s.Issuer.Policy.Clients = []string{"a:b", "post", "keys"}
			s.Clients = []*exchange.Client{
				{ID: "a:b", UpstreamSecret: "p+ é"}, {ID: "post", UpstreamSecret: "s&", SecretInForm: true}, {ID: "keys", Keys: xt.MACKeys()},
			}
			return s.Post(body).Accepted()
		}
		as := func(id string) string { return xt.CredentialsGrant + clientAssertion(st.Draft{Subject: id}) }
		t.Run(string(mode)+", by Basic", func(t *testing.T) {
			got := post(t, as("a:b"))
			user, password, _ := got.Sent.BasicAuth()
			st.Equal(t, "sent", user+" "+password+" "+got.Text+got.Sent.Header.Get("X-Saml-Client-Id"), "a%3Ab p%2B+%C3%A9 grant_type=client_credentials")
		})
		t.Run(string(mode)+", in the form", func(t *testing.T) {
			got := post(t, as("post"))
			st.Equal(t, "sent", got.Text+got.Sent.Header.Get("Authorization"), "client_id=post&client_secret=s%26&grant_type=client_credentials")
		})
		t.Run(string(mode)+", a client without one", func(t *testing.T) {
			got := post(t, as("keys"))
			st.Equal(t, "vouched for", got.Form.Has("client_assertion") || got.Sent.Header.Get("X-Saml-Client-Id") == "keys", true)
		})
		t.Run(string(mode)+", a client that only names itself", func(t *testing.T) {
			got := post(t, xt.Grant()+"&client_id=post")
			st.Equal(t, "sent", got.Form.Get("client_secret")+got.Sent.Header.Get("X-Saml-Client-Id"), "")
		})
	}
}

func TestUpstreamClient(t *testing.T) {
	with := func(t *testing.T, secret string) *xt.Sidecar {
		s := xt.New(t)
		s.UpstreamClient = &exchange.Client{ID: "stand-in", UpstreamSecret: secret}
		return s
	}
	t.Run("for a grant that names no client", func(t *testing.T) {
		got := with(t, "secret").Post(xt.Grant()).Accepted()
		st.Equal(t, "sent", got.Sent.Header.Get("Authorization")+got.Sent.Header.Get("X-Saml-Client-Id"), xt.Basic("stand-in"))
		st.Equal(t, "record", got.Record.ClientID, "stand-in")
	})
	t.Run("a public one", func(t *testing.T) {
		got := with(t, "").Post(xt.Grant())
		st.Equal(t, "sent", got.Form.Get("client_id")+got.Sent.Header.Get("Authorization"), "stand-in")
	})
	t.Run("not in place of an Authorization header", func(t *testing.T) {
		st.Equal(t, "Authorization", with(t, "secret").Post(xt.Grant(), "Authorization", "Other x").Sent.Header.Get("Authorization"), "Other x")
	})
	for _, c := range []struct{ name, body string }{
		{"not beside a client_id", xt.Grant() + "&client_id=x"},
		{"not beside a secret", xt.Grant() + "&client_secret=x"},
		{"not beside a JWT", xt.Grant() + xt.ClientJWT("{}")},
		{"not beside a client assertion", xt.Grant() + "&" + xt.Client()},
		{"not without SAML", "grant_type=password"},
	} {
		t.Run(c.name, func(t *testing.T) {
			st.Equal(t, "Authorization", with(t, "secret").Post(c.body).Sent.Header.Get("Authorization"), "")
		})
	}
}

// modeFunc is a mode that a test makes up.
type modeFunc func(context.Context, handoff.Decision, handoff.Upstream) (handoff.Fields, *oauth.Refusal)

func (f modeFunc) Translate(ctx context.Context, d handoff.Decision, upstream handoff.Upstream) (handoff.Fields, *oauth.Refusal) {
	return f(ctx, d, upstream)
}

func TestAFailedHandOffSendsAndSpendsNothing(t *testing.T) {
	s, body := xt.New(t), xt.Grant()+"&"+xt.Client()
	s.Exchange().SetMode(modeFunc(func(context.Context, handoff.Decision, handoff.Upstream) (handoff.Fields, *oauth.Refusal) {
		return handoff.Fields{}, oauth.ServerError.Refuse(oauth.HandOffFailed, "no")
	}))
	got := s.Post(body).Failed(oauth.HandOffFailed)
	st.Equal(t, "announced or sent", got.Announced || got.Sent != nil, false)
	st.Equal(t, "released", got.Record.Released, true)
	s.Exchange().SetMode(handoff.Headers{})
	s.Post(body).Accepted()
}

func TestAModeCanMakeRequestsOfItsOwn(t *testing.T) {
	s, body := xt.New(t), xt.Grant()
	s.Exchange().SetMode(modeFunc(func(ctx context.Context, d handoff.Decision, upstream handoff.Upstream) (handoff.Fields, *oauth.Refusal) {
		login := httptest.NewRecorder()
		st.Must(0, upstream(login, httptest.NewRequestWithContext(ctx, http.MethodGet, "/login/"+d.Grant.Subject, nil)))
		return handoff.Fields{Form: url.Values{"grant_type": {"code"}, "code": {login.Body.String()}}}, nil
	}))
	s.Upstream = func(w http.ResponseWriter, r *http.Request) error {
		if r.Method == http.MethodGet {
			return xt.Answering(http.StatusOK, strings.TrimPrefix(r.URL.Path, "/login/"))(w, r)
		}
		return xt.Answering(http.StatusOK, xt.UsualJSON)(w, r)
	}
	got := s.Post(body).Accepted()
	st.Equal(t, "token request", got.Text, "code="+url.QueryEscape(st.Subject)+"&grant_type=code")
	st.Equal(t, "response", got.Body.String(), xt.UsualJSON)
	s.Post(body).Refused(oauth.InvalidGrant, oauth.Replayed) // and so, with no request upstream
}
