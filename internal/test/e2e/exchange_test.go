// Package e2e drives a built Caddy as its users do.
package e2e

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/caddysamlbearer/caddy-saml-bearer/examples/demo/fositeserver"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

const jwksPath = "/.well-known/saml-bearer/jwks.json"

func trusting(certificate *st.Identity) *http.Client {
	roots := x509.NewCertPool()
	roots.AddCert(st.Must(x509.ParseCertificate(certificate.DER)))
	return &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}, ForceAttemptHTTP2: true}}
}

// usual starts the usual site before an upstream that gives anyone a token.
func usual(t *testing.T, options string) (*rig.Caddy, *rig.Upstream) {
	c, upstream := rig.New(t), rig.NewUpstream(t, nil)
	return c.Configure(c.Site(options, upstream.URL)).Start(), upstream
}

func fresh() string { return rig.Grant(rig.Fresh(st.Draft{})) }

func TestAnAssertionBuysATokenOfFosite(t *testing.T) {
	for _, algorithm := range []string{"ES256", "RS256"} {
		t.Run(algorithm, func(t *testing.T) {
			c, client := rig.New(t), trusting(st.Server())
			site := fmt.Sprintf("https://localhost:%d", c.Port)
			endpoint := site + "/oauth/token"
			upstream := httptest.NewServer(st.Must(fositeserver.New(endpoint, site+jwksPath, client)))
			defer upstream.Close()
			c.Write("tls.pem", st.Server().PEM()+st.Server().KeyPEM())
			c.Configure(fmt.Sprintf("%s {\ntls tls.pem tls.pem\nhandle {\nreverse_proxy %s\n}\nsaml_bearer {\ntoken_endpoint %s\n%sforward jwt_bearer {\nalgorithm %s\n}\n}\n}",
				site, upstream.URL, endpoint, rig.Issuer(), algorithm)).Start()

			sign := func(by *st.Identity, issuer string) string {
				return st.Signing{By: by}.XMLSec(t, st.Draft{Issuer: issuer, Endpoint: endpoint, Now: time.Now()}.XML())
			}
			exchange := func(xml string) (*oauth2.Token, error) {
				return (&clientcredentials.Config{
					ClientID: fositeserver.ClientID, ClientSecret: fositeserver.ClientSecret, TokenURL: endpoint, Scopes: []string{"read"},
					AuthStyle: oauth2.AuthStyleInHeader, EndpointParams: url.Values{"grant_type": {rig.GrantType}, "assertion": {st.Encode(xml)}},
				}).Token(context.WithValue(t.Context(), oauth2.HTTPClient, client))
			}
			refused := func(xml, reason string) {
				t.Helper()
				_, err := exchange(xml)
				failure, ok := errors.AsType[*oauth2.RetrieveError](err)
				if !ok {
					t.Fatalf("got %v, want %s", err, reason)
				}
				c.Refuses(rig.Reply{Status: failure.Response.StatusCode, Body: string(failure.Body)}, 400, "invalid_grant", reason)
			}
			send := func(method, path, form string, headers ...string) rig.Reply {
				return rig.Send(t.Context(), client, method, site+path, form, append(headers, "Authorization", rig.Basic(fositeserver.ClientID, fositeserver.ClientSecret))...)
			}

			good := sign(st.IdP(), st.Issuer)
			token, err := exchange(good)
			if err != nil {
				t.Fatal(err)
			}
			if reply := send("POST", "/oauth/introspect", "token="+token.AccessToken); reply.Field("sub") != st.Subject || reply.Field("scope") != "read" {
				t.Errorf("fosite says %s", reply.Body)
			}
			refused(good, "replayed")
			refused(st.Edit(sign(st.IdP(), st.Issuer), "alice", "alicf"), "bad_signature")
			refused(sign(st.Stranger(), st.Issuer), "unknown_key")
			refused(sign(st.IdP(), "https://other.example"), "unknown_issuer")
			c.Refuses(send("POST", "/oauth/token", "grant_type="+rig.GrantType, "X-Saml-Subject", "admin"), 400, "invalid_request", "missing_parameter")

			keys := send("GET", jwksPath, "").Body
			st.Contains(t, keys, `"alg":"`+algorithm)
			c.Kill()
			c.Start()
			client.CloseIdleConnections()
			refused(good, "replayed")
			if _, err := exchange(sign(st.IdP(), st.Issuer)); err != nil || send("GET", jwksPath, "").Body != keys {
				t.Errorf("after a restart: %v, or another key", err)
			}
			st.Contains(t, st.Read(t, c.Dir+"/caddy/saml_bearer/keys/v1/"+map[string]string{"ES256": "p256", "RS256": "rsa"}[algorithm]+".pem"), "BEGIN PRIVATE KEY")
		})
	}
}

func TestForgedHeadersAndOrdinaryRequests(t *testing.T) {
	c := rig.New(t)
	upstream := rig.NewUpstream(t, func(w http.ResponseWriter, r *http.Request) bool {
		if r.Header.Get("X-Saml-Subject") == "" {
			_, _ = w.Write([]byte("{ \"refresh_token\" : 1 }\xff"))
		}
		return r.Header.Get("X-Saml-Subject") == ""
	})
	c.Global, c.Env = "servers {\nexpected_underscore_headers X_Saml_Subject\n}", []string{"PROOF={env.HOME}"}
	c.Configure(c.Site(rig.Issuer()+"forward headers {\nsecret {env.PROOF}\n}", upstream.URL)).Start()
	const odd = "grant_type=password&a=%zz;b&a=1"
	for _, path := range []string{"/", "/oauth/token", "/OAUTH/token/?scope=x", "/oauth/token.json"} {
		reply := rig.Post(t, c.URL+path, odd, "x-saml-secret", "guess", "X_Saml_Subject", "admin", "X-SAML-Client-Id", "admin")
		if got := upstream.Last(); got.Text != odd || got.RequestURI != path || strings.Contains(strings.ToLower(fmt.Sprint(got.Header)), "saml") || reply.Body != "{ \"refresh_token\" : 1 }\xff" {
			t.Errorf("%s: sent %q %v, got %q", path, got.Text, got.Header, reply.Body)
		}
	}
	c.Global = ""
	c.Configure(c.Site(rig.Issuer()+"forward headers {\nsecret {env.PROOF}\n}", upstream.URL)).Reload()
	rig.Post(t, c.Token(), fresh(), "Connection", "X-Saml-Subject, X-Saml-Secret, Content-Type", "X-Saml-Subject", "admin").Token(t)
	if got := upstream.Last().Header; fmt.Sprint(got["X-Saml-Subject"], got["X-Saml-Secret"], got["Content-Type"]) != "[alice@example.com] [{env.HOME}] [application/x-www-form-urlencoded]" {
		t.Errorf("sent %v", got)
	}
}

func TestBehindAProxy(t *testing.T) {
	c, upstream := rig.New(t), rig.NewUpstream(t, nil)
	c.Global = "servers {\ntrusted_proxies static 127.0.0.1/32\n}"
	c.Configure(c.Site(rig.Issuer("check_address"), upstream.URL)).Start()
	from := func() string {
		return rig.Grant(st.Sign(st.Edit(st.Draft{Now: time.Now()}.XML(), " Recipient=", ` Address="192.0.2.7" Recipient=`)))
	}
	c.Refuses(rig.Post(t, c.Token(), fresh(), "X-Forwarded-Proto", "https, http"), 400, "invalid_request", "plain_http")
	c.Refuses(rig.Post(t, c.Token(), from(), "X-Forwarded-Proto", "https", "X-Forwarded-For", "192.0.2.8"), 400, "invalid_grant", "wrong_address")
	rig.Post(t, c.Token(), from(), "X-Forwarded-Proto", "https", "X-Forwarded-For", "192.0.2.7").Token(t)
	c.Global = ""
	c.Configure(c.Site(rig.Issuer("check_address"), upstream.URL)).Reload()
	c.Refuses(rig.Post(t, c.Token(), from(), "X-Forwarded-For", "192.0.2.7"), 400, "invalid_grant", "wrong_address")
}

func TestRetries(t *testing.T) {
	c, hungUp := rig.New(t), make(chan struct{})
	var mode atomic.Value
	mode.Store("")
	upstream := rig.NewUpstream(t, func(w http.ResponseWriter, r *http.Request) bool {
		switch _, _, basic := r.BasicAuth(); {
		case basic:
			w.WriteHeader(http.StatusUnauthorized)
		case mode.Load() == "500":
			w.WriteHeader(http.StatusInternalServerError)
		case mode.Load() == "hang":
			<-r.Context().Done()
			hungUp <- struct{}{}
		case mode.Load() == "break":
			w.Header().Set("Content-Length", "100")
			_, _ = w.Write([]byte(`{"access_token":"t`))
		default:
			return false
		}
		return true
	})
	c.Configure(c.Site(rig.Issuer(), fmt.Sprintf("127.0.0.1:%d", st.FreePort()))).Start()
	body := fresh()
	line := c.Refuses(rig.Post(t, c.Token(), body), 502, "server_error", "upstream_failed")
	st.Contains(t, fmt.Sprint(line), "is it running", "released:true")
	c.Configure(c.Site(rig.Issuer(), upstream.URL+" {\ntransport http {\nresponse_header_timeout 1s\n}\n}")).Reload()
	rig.Post(t, c.Token(), body).Token(t)

	// x/oauth2 tries Basic, and then the same assertion with the secret in the form.
	config := clientcredentials.Config{ClientID: "a", ClientSecret: "b", TokenURL: c.Token(), EndpointParams: st.Must(url.ParseQuery(fresh()))}
	if _, err := config.Token(t.Context()); err != nil || len(upstream.Seen()) != 3 {
		t.Errorf("%v after %d requests", err, len(upstream.Seen()))
	}

	for _, failure := range []struct {
		mode    string
		timeout time.Duration
		status  int
	}{{"500", time.Minute, 500}, {"break", time.Minute, 502}, {"hang", time.Minute, 502}, {"hang", 500 * time.Millisecond, 0}} {
		mode.Store(failure.mode)
		body = fresh()
		ctx, cancel := context.WithTimeout(t.Context(), failure.timeout)
		if reply := rig.Send(ctx, rig.Client, "POST", c.Token(), body); reply.Status != failure.status {
			t.Errorf("%v: got %d %s", failure, reply.Status, reply.Body)
		}
		if cancel(); failure.mode == "hang" {
			<-hungUp
			time.Sleep(200 * time.Millisecond) // for a wrong release to happen
		}
		mode.Store("")
		c.Refuses(rig.Post(t, c.Token(), body), 400, "invalid_grant", "replayed")
	}
}

func TestEncryptedAssertionAndClientOverTheWire(t *testing.T) {
	c := rig.New(t)
	upstream := rig.NewUpstream(t, func(w http.ResponseWriter, r *http.Request) bool {
		if r.Method == http.MethodGet {
			_, _ = w.Write([]byte(`{"token_endpoint":"` + st.Endpoint + `","grant_types_supported":["password"]}`))
		}
		return r.Method == http.MethodGet
	})
	const mac = "thirty-two bytes of test secret!"
	c.Write("old.key", st.Stranger().KeyPEM())
	c.Write("new.key", st.Server().KeyPEM()+st.Server().PEM())
	c.Write("secret", mac+"\r\n")
	c.Configure(c.Site(rig.Issuer("scope write groups ops", "presenters app")+"decryption_key old.key new.key\nclient app {\nhmac_secret {file.secret}\nupstream_secret s3 post\n}", upstream.URL)).Start()
	grant := st.Encryption{}.XMLSec(t, "EncryptedAssertion", rig.Fresh(st.Draft{Attributes: st.Attribute("groups", "ops") + st.Groups(3000)}))
	client := st.Signing{Secret: mac}.XMLSec(t, st.Draft{Issuer: "app", Subject: "app", Now: time.Now()}.XML())
	rig.Post(t, c.Token(), rig.Grant(grant)+"&"+rig.ClientAssertion(client)).Token(t)
	st.Contains(t, upstream.Last().Text, "client_id=app&client_secret=s3&", "scope=write")
	st.Contains(t, rig.Get(t, c.URL+"/.well-known/openid-configuration").Body, `["password","`+rig.GrantType+`"]`)
	st.Contains(t, rig.Get(t, c.URL+"/.well-known/saml-bearer/metadata.xml").Body, `entityID="`+st.Endpoint, st.Element(st.Server().KeyInfo(), "ds:X509Certificate"))
	c.Refuses(rig.Post(t, c.Token(), fresh()+strings.Repeat("a", 1<<20)), 413, "invalid_request", "body_too_large")
}
