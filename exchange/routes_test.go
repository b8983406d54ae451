package exchange_test

import (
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

func TestEverySpellingOfThePathIsIntercepted(t *testing.T) {
	const configured = "/oauth/token"
	for _, c := range []struct{ name, path, want string }{
		{"a trailing slash", "/oauth/token/", configured},
		{"capitals", "/OAUTH/Token", configured},
		{"doubled slashes", "//oauth//token", configured},
		{"escapes", "/oauth%2F%74oken", configured},
		{"a single dot", "/oauth/./token", configured},
		{"a further path", "/inner", "/inner"},
		{"a semicolon that is configured", "/v;1/token", "/v;1/token"},
		{"path parameters", "/oauth;a/token;x=1", ""},
		{"dot segments", "/admin/../oauth/token", ""},
		{"escaped dot segments", "/admin/%2e%2E/oauth/token", ""},
		{"dot segments with a parameter", "/info.php/..;/oauth/token", ""},
		{"a backslash", "/oauth%5Ctoken", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			s.Paths = []string{"/inner", "/v;1/token"}
			if got := s.Do(xt.NewRequest("https://as.example.com"+c.path, xt.Grant())); c.want == "" {
				got.Refused(oauth.InvalidRequest, oauth.WrongEndpoint)
			} else {
				st.Equal(t, "path", got.Accepted().Sent.URL.EscapedPath(), c.want)
			}
		})
	}
	t.Run("but no other path", func(t *testing.T) {
		got := xt.New(t).Do(xt.NewRequest("https://as.example.com/other", xt.Grant()))
		st.Equal(t, "record and subject", got.Record.ID+got.Sent.Header.Get("X-Saml-Subject"), "")
	})
}

// askedFor makes every request one that was rewritten from this URL.
func askedFor(s *xt.Sidecar, original string) *xt.Sidecar {
	s.OriginalURL = func(*http.Request) *url.URL { return st.Must(url.Parse(original)) }
	return s
}

func TestRewrittenPaths(t *testing.T) {
	for _, c := range []struct{ name, original, current, want string }{
		{"a stripped prefix", "/oauth/token", "/token", "/token"},
		{"a front controller", "/oauth/token?a=b", "/index.php?r=token", "/index.php?r=token"},
		{"rewritten to the endpoint", "/old/token", "/oauth/token", "/oauth/token"},
		{"the current path wins", "/oauth/revoke", "/oauth/token/", "/oauth/token"},
		{"a further path", "/OAUTH/inner", "/INNER", "/inner"},
		{"a detour", "/oauth/other/..;/token", "/other/..;/token", ""},
		{"a detour that a rewrite has cleaned", "/app/../oauth/token", "/oauth/token", ""},
		{"a trailing slash", "/oauth/token/", "/token/", ""},
		{"capitals", "/oauth/TOKEN", "/TOKEN", ""},
		{"an escaped slash", "/oauth%2Ftoken", "/token", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := askedFor(xt.New(t), c.original)
			s.Paths = []string{"/inner"}
			body := xt.Grant()
			if got := s.Do(xt.NewRequest("https://as.example.com"+c.current, body)); c.want == "" {
				got.Refused(oauth.InvalidRequest, oauth.WrongEndpoint)
				exact := xt.New(t)
				exact.Replay = s.Replay
				exact.Post(body).Accepted()
			} else {
				st.Equal(t, "URI", got.Accepted().Sent.RequestURI, c.want)
			}
			got := s.Do(xt.NewRequest("https://as.example.com"+c.current, "grant_type=password"))
			st.Equal(t, "without SAML", got.Sent.URL.RequestURI()+" "+got.Text, c.current+" grant_type=password")
		})
	}
}

func TestHosts(t *testing.T) {
	for _, c := range []struct {
		name, url string
		ours      bool
	}{
		{"the endpoint's", "https://as.example.com/oauth/token", true},
		{"in capitals, with a port", "https://AS.example.com:8443/oauth/token", true},
		{"with a dot at the end", "https://as.example.com./oauth/token", false},
		{"a second endpoint's", "https://[2001:db8::1]/token", true},
		{"either at a further path", "https://[2001:db8::1]:443/inner", true},
		{"another", "https://other.example.com/oauth/token", false},
		{"one that begins alike", "https://as.example.com.example/oauth/token", false},
		{"that of an endpoint at another path", "https://as.example.com/token", false},
	} {
		sidecar := func(t *testing.T, checkHost bool) *xt.Sidecar {
			s := xt.New(t)
			s.TokenEndpoints, s.Paths, s.CheckHost = []string{st.Endpoint, "https://[2001:db8::1]/token"}, []string{"/inner"}, checkHost
			return s
		}
		t.Run(c.name+", checked", func(t *testing.T) {
			s := sidecar(t, true)
			if got := s.Do(xt.NewRequest(c.url, xt.Grant())); c.ours {
				got.Accepted()
			} else {
				got.Refused(oauth.InvalidRequest, oauth.WrongHost)
			}
			st.Equal(t, "without SAML", s.Do(xt.NewRequest(c.url, "grant_type=password")).Code, http.StatusOK)
		})
		t.Run(c.name+", warned of once", func(t *testing.T) {
			s := sidecar(t, false)
			st.Equal(t, "unverified", s.Do(xt.NewRequest(c.url, xt.Grant()+"x")).Record.Warning, "")
			st.Equal(t, "first", s.Do(xt.NewRequest(c.url, xt.Grant())).Accepted().Record.Warning == "", c.ours)
			st.Equal(t, "second", s.Do(xt.NewRequest(c.url, xt.Grant())).Accepted().Record.Warning, "")
		})
	}
}

func TestTwoInARow(t *testing.T) {
	const second = "https://as.example.com/b/token"
	forSecond := func() string { return xt.GrantOf(xt.Signed(st.Draft{Endpoint: second})) }
	row := func(t *testing.T) (*xt.Sidecar, *http.Header) {
		a, b, sent := xt.New(t), xt.New(t), new(http.Header)
		a.Forward.Secret, b.Forward.Secret, b.TokenEndpoints = "a", "b", []string{second}
		b.OnForward, b.OnDone = nil, nil
		a.Upstream = func(w http.ResponseWriter, r *http.Request) error {
			return b.Exchange().Serve(w, r, func(w http.ResponseWriter, r *http.Request) error {
				*sent = r.Header
				return xt.Answering(http.StatusOK, xt.UsualJSON)(w, r)
			})
		}
		return a, sent
	}
	for _, c := range []struct{ name, url, body, want string }{
		{"the first", st.Endpoint, xt.Grant(), "a " + st.Subject},
		{"the second", second, forSecond(), "b " + st.Subject},
		{"the second's assertion at the first", st.Endpoint, forSecond(), " "},
		{"the first's assertion at the second", second, xt.Grant(), " "},
		{"no SAML", second, "grant_type=password", " "},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, sent := row(t)
			s.Do(xt.NewRequest(c.url, c.body, "X-Saml-Subject", "admin"))
			st.Equal(t, "secret and subject", sent.Get("X-Saml-Secret")+" "+sent.Get("X-Saml-Subject"), c.want)
		})
	}
}

func TestClientEndpoint(t *testing.T) {
	forRevocation := xt.ClientOf(xt.Signed(st.Draft{Subject: "app", Endpoint: xt.RevokeURL}))
	revoke := func(t *testing.T, body string) *xt.Result {
		s := xt.New(t)
		s.Upstream = xt.Answering(http.StatusOK, "")
		return s.Do(xt.NewRequest(xt.RevokeURL, body))
	}
	t.Run("takes an assertion made out to it", func(t *testing.T) {
		st.Equal(t, "form", revoke(t, "token=t&"+forRevocation).Accepted().Text, "client_id=app&token=t")
	})
	t.Run("takes one made out to the token endpoint", func(t *testing.T) { revoke(t, "token=t&"+xt.Client()).Accepted() })
	t.Run("answers a bad assertion with a 401", func(t *testing.T) {
		got := revoke(t, "token=t&"+xt.ClientOf(xt.Signed(st.Draft{Subject: "other"})))
		got.Answered(http.StatusUnauthorized, oauth.InvalidClient, oauth.ClientNotAllowed)
		st.Equal(t, "challenge", got.Header().Get("WWW-Authenticate"), `Basic realm="oauth"`)
	})
	t.Run("takes no grant", func(t *testing.T) { revoke(t, xt.Grant()).Refused(oauth.InvalidRequest, oauth.WrongEndpoint) })
	t.Run("its assertion buys no token", func(t *testing.T) {
		xt.New(t).Post(xt.CredentialsGrant+forRevocation).Refused(oauth.InvalidClient, validate.WrongAudience)
	})
}

func TestPublishedDocuments(t *testing.T) {
	const metadataURL = "https://as.example.com/.well-known/saml-bearer/metadata.xml"
	publishing := func(t *testing.T) *xt.Sidecar {
		s := xt.New(t).Signing(exchange.JWTBearer)
		s.Metadata, s.Forward.JWKSPath = []byte("<md/>"), "/keys"
		return s
	}
	t.Run("nothing to publish", func(t *testing.T) {
		if s := xt.New(t); s.Get("https://as.example.com/.well-known/saml-bearer/jwks.json").Sent == nil || s.Get(metadataURL).Sent == nil {
			t.Error("the path was kept from the upstream")
		}
	})
	t.Run("metadata", func(t *testing.T) {
		got := publishing(t).Get(metadataURL)
		st.Equal(t, "metadata", got.Body.String()+got.Header().Get("Content-Type"), "<md/>application/samlmetadata+xml")
	})
	t.Run("keys", func(t *testing.T) {
		st.Contains(t, publishing(t).Get("https://as.example.com/keys").Body.String(), `"kty":"EC"`)
	})
	t.Run("under a base path", func(t *testing.T) {
		s := publishing(t)
		s.BasePath, s.Forward.JWKSPath = "/b/saml/", ""
		st.Equal(t, "metadata", s.Get("https://as.example.com/b/saml/metadata.xml").Body.String(), "<md/>")
		st.Contains(t, s.Get("https://as.example.com/b/saml/jwks.json").Body.String(), `"kty":"EC"`)
		st.Equal(t, "the default path goes on", s.Get(metadataURL).Sent != nil, true)
	})
	t.Run("after a rewrite", func(t *testing.T) {
		st.Equal(t, "metadata", askedFor(publishing(t), metadataURL).Get("https://as.example.com/index.php").Body.String(), "<md/>")
	})
	t.Run("a POST", func(t *testing.T) {
		st.Equal(t, "status", publishing(t).Do(xt.NewRequest(metadataURL, "")).Code, http.StatusMethodNotAllowed)
	})
}

func TestForwardedHosts(t *testing.T) {
	for _, c := range []struct {
		name, header, value string
		kept                bool
	}{
		{"the endpoint's", "X-Forwarded-Host", "AS.example.com:443", true},
		{"another", "X-Forwarded-Host", "other.example.com", false},
		{"another, second in a list", "X-Forwarded-Host", "as.example.com, other.example.com", false},
		{"another, as CGI spells it", "X_Forwarded_Host", "other.example.com", false},
		{"another server", "X-Forwarded-Server", "other.example.com", false},
		{"another, from a gateway", "X-Original-Host", "other.example.com", false},
		{"Forwarded with the endpoint's", "Forwarded", `for=192.0.2.1;host="as.example.com:443";proto=https`, true},
		{"Forwarded with none", "Forwarded", "for=192.0.2.1", true},
		{"Forwarded with another", "Forwarded", "host=as.example.com, for=x; HOST = other.example.com", false},
		{"Forwarded with another in a value", "Forwarded", `for="host=other.example.com"`, false},
		{"Forwarded with a separator in quotes", "Forwarded", `host="as.example.com,@other.example.com"`, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			send := func(checkHost bool, body string) (*xt.Result, bool) {
				s, r := xt.New(t), xt.NewRequest(st.Endpoint, body)
				s.CheckHost, r.Header[c.header] = checkHost, []string{c.value}
				got := s.Do(r)
				return got, got.Sent.Header[c.header] != nil
			}
			got, kept := send(true, xt.Grant())
			st.Equal(t, "kept", kept, c.kept)
			st.Equal(t, "noted", strings.Contains(strings.Join(got.Accepted().Record.Notes, ""), "`check_host` removed "+c.header), !c.kept)
			_, kept = send(false, xt.Grant())
			st.Equal(t, "kept without check_host", kept, true)
			_, kept = send(true, "grant_type=password")
			st.Equal(t, "kept without SAML", kept, true)
		})
	}
}
