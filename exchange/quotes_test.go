package exchange_test

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

const (
	ourSecret = `k9/"Qz<7&Lm+é x2Vb\Rt4Wq8` //nolint:gosec // It protects nothing.
	replaced  = `{"error":"%s","error_description":"the authorization server's own description was withheld"}`
)

// withSecret is a sidecar that sends ourSecret to an upstream.
func withSecret(t *testing.T, upstream exchange.Next) *xt.Sidecar {
	s := xt.New(t)
	s.Forward.Secret, s.Upstream, s.VerboseErrors = ourSecret, upstream, true
	return s
}

func errorSaying(description string) string {
	return string(st.Must(json.Marshal(map[string]string{"error": "invalid_grant", "error_description": description})))
}

func TestAnErrorThatQuotesWhatWeAdded(t *testing.T) {
	form := func(name string) func(*http.Request) string {
		return func(r *http.Request) string { return r.PostFormValue(name) }
	}
	signing := func(mode exchange.Mode) func(*testing.T) *xt.Sidecar {
		return func(t *testing.T) *xt.Sidecar { return xt.New(t).Signing(mode) }
	}
	standIn := func(inForm bool) func(*testing.T) *xt.Sidecar {
		return func(t *testing.T) *xt.Sidecar {
			s := xt.New(t)
			s.UpstreamClient = &exchange.Client{ID: "stand-in", UpstreamSecret: ourSecret, SecretInForm: inForm}
			return s
		}
	}
	login := func(t *testing.T) *xt.Sidecar {
		l := newLegacy(t)
		l.pages[0] = l.to(back + "?code=c0de-1&state=STATE")
		return l.Sidecar
	}
	for _, c := range []struct {
		name    string
		sidecar func(*testing.T) *xt.Sidecar
		body    string
		quote   func(*http.Request) string
	}{
		{"a grant's JWT", signing(exchange.JWTBearer), xt.Grant(), form("assertion")},
		{"a password", signing(exchange.Password), xt.Grant(), form("password")},
		{"a client's JWT", signing(exchange.JWTBearer), xt.CredentialsGrant + xt.Client(), form("client_assertion")},
		{"X-Saml-Secret", func(t *testing.T) *xt.Sidecar { return withSecret(t, nil) }, xt.Grant(), func(r *http.Request) string { return r.Header.Get("X-Saml-Secret") }},
		{"a client's secret", standIn(true), xt.Grant(), form("client_secret")},
		{"HTTP Basic", standIn(false), xt.Grant(), func(r *http.Request) string { return r.Header.Get("Authorization") }},
		{"a code", login, forApp(), form("code")},
		{"its verifier", login, forApp(), form("code_verifier")},
	} {
		for _, status := range []int{http.StatusOK, http.StatusFound, http.StatusBadRequest, http.StatusRequestHeaderFieldsTooLarge, http.StatusInternalServerError} {
			t.Run(fmt.Sprint(c.name, ", ", status), func(t *testing.T) {
				s := c.sidecar(t)
				hops := s.Upstream
				s.Upstream = func(w http.ResponseWriter, r *http.Request) error {
					if r.Method == http.MethodGet {
						return hops(w, r)
					}
					quote := c.quote(r)
					defer w.Header().Set(http.TrailerPrefix+"Late", quote)
					return xt.Answering(status, errorSaying("cannot use "+quote), "Location", "/error?got="+url.QueryEscape(quote), "Dpop-Nonce", "n")(w, r)
				}
				got := s.Post(c.body)
				st.Equal(t, "answer", fmt.Sprint(got.Code, " ", got.Body), fmt.Sprintf("%d "+replaced, status, "invalid_grant"))
				header := got.Header()
				st.Equal(t, "headers that quote", header.Get("Location")+header.Get(http.TrailerPrefix+"Late"), "")
				st.Equal(t, "the others", header.Get("Dpop-Nonce")+header.Get("Earlier")+header.Get("X-Saml-Error-Id"), "nkept"+got.Record.ID)
				st.Contains(t, fmt.Sprint(got.Record), "upstream_error", "[redacted]", "replaced, because it quotes")
			})
		}
	}
}

func TestASecretIsFoundInEveryUsualEncoding(t *testing.T) {
	each := func(format string) (encoded string) {
		for _, r := range ourSecret {
			encoded += fmt.Sprintf(format, r)
		}
		return encoded
	}
	b64 := func(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }
	for name, text := range map[string]string{
		"as it is":                 ourSecret,
		"JSON":                     errorSaying(ourSecret),
		"JSON in JSON":             errorSaying(errorSaying(ourSecret)),
		"JSON, all escaped":        each(`\u%04X`),
		"a form":                   url.QueryEscape(ourSecret),
		"a path":                   url.PathEscape(ourSecret),
		"a URL in a URL":           url.QueryEscape(url.QueryEscape(url.PathEscape(ourSecret))),
		"HTML":                     html.EscapeString(ourSecret),
		"HTML, all escaped":        each("&#x%x;"),
		"JSON in HTML":             html.EscapeString(errorSaying(ourSecret)),
		"a program's string":       fmt.Sprintf("%+q", ourSecret),
		"in capitals":              strings.ToUpper(ourSecret),
		"cut short":                ourSecret[:len(ourSecret)-1] + "...",
		"in lines":                 regexp.MustCompile(".....").ReplaceAllString(ourSecret, "$0\r\n"),
		"in lines, in JSON":        errorSaying(regexp.MustCompile(".....").ReplaceAllString(ourSecret, "$0\r\n")),
		"base64":                   b64(ourSecret),
		"base64, after one byte":   b64("a" + ourSecret + "z"),
		"base64, after two":        b64("ab" + ourSecret),
		"base64url":                base64.RawURLEncoding.EncodeToString([]byte(ourSecret)),
		"base64 in a URL":          url.QueryEscape(b64(ourSecret)),
		"base64 of a form":         b64("a=" + url.QueryEscape(ourSecret)),
		"hexadecimal":              hex.EncodeToString([]byte(ourSecret)),
		"hexadecimal, with spaces": fmt.Sprintf("% X", ourSecret),
		"far into a page":          strings.Repeat("<p>", 100_000) + ourSecret,
	} {
		for _, coding := range []string{"", "gzip", "deflate"} {
			t.Run(name+" "+coding, func(t *testing.T) {
				body := "It said: " + text + "."
				if coding != "" {
					body = xt.Compress(coding, body)
				}
				got := withSecret(t, xt.Answering(http.StatusUnauthorized, body, "Content-Encoding", coding, "Www-Authenticate", text)).Post(xt.Grant())
				st.Equal(t, "answer", got.Body.String(), fmt.Sprintf(replaced, "invalid_client"))
				st.Equal(t, "headers", got.Header().Get("Content-Encoding")+got.Header().Get("Www-Authenticate"), "")
				st.Contains(t, fmt.Sprint(got.Record.Notes), "it quotes")
			})
		}
	}
}

func TestAnErrorThatCannotBeSearched(t *testing.T) {
	harmless := errorSaying("no")
	for _, c := range []struct {
		name, body, coding string
		status             int
		code               string
	}{
		{"an unknown coding", harmless, "br", 400, "invalid_request"},
		{"two codings", xt.Compress("gzip", xt.Compress("gzip", harmless)), "gzip, gzip", 400, "invalid_request"},
		{"a coding that is not declared", xt.Compress("gzip", harmless), "", 403, "invalid_request"},
		{"damaged", xt.Compress("gzip", harmless)[:20], "gzip", 502, "server_error"},
		{"too large", strings.Repeat("x", 2<<20), "", 500, "server_error"},
		{"too large once decoded", xt.Compress("gzip", strings.Repeat("x", 2<<20)), "gzip", 500, "server_error"},
	} {
		for kind, request := range map[string]string{"a grant": xt.Grant(), "a client": xt.CredentialsGrant + xt.Client()} {
			t.Run(c.name+", for "+kind, func(t *testing.T) {
				got := withSecret(t, xt.Answering(c.status, c.body, "Content-Encoding", c.coding)).Post(request)
				st.Equal(t, "answer", fmt.Sprint(got.Code, " ", got.Body), fmt.Sprintf("%d "+replaced, c.status, c.code))
				st.Equal(t, "released", got.Record.Released, c.status < 500)
				st.Contains(t, fmt.Sprint(got.Record.Notes), "cannot be searched")
			})
		}
	}
}

func TestAnErrorThatQuotesNothingPasses(t *testing.T) {
	var named bytes.Buffer
	writer := gzip.NewWriter(&named)
	writer.Comment = ourSecret
	st.Must(writer.Write([]byte("no")))
	st.Must(0, writer.Close())
	for _, c := range []struct{ name, body, coding, want string }{
		{"JSON", errorSaying("unknown user " + st.Subject), "", errorSaying("unknown user " + st.Subject)},
		{"a page in Latin-1", "<p>Zo\xeb &amp; 100%\r\n", "", "<p>Zo\xeb &amp; 100%\r\n"},
		{"nothing", "", "", ""},
		{"compressed, and so only what was searched", named.String(), "gzip", "no"},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := withSecret(t, xt.Answering(http.StatusBadRequest, c.body, "Content-Encoding", c.coding)).Post(xt.Grant())
			st.Equal(t, "answer", fmt.Sprint(got.Code, " ", got.Body, got.Header().Get("Content-Encoding"), got.Record.Notes), "400 "+c.want+"[]")
		})
	}
}

func TestASuccessThatQuotes(t *testing.T) {
	quoted := string(st.Must(json.Marshal(ourSecret)))
	t.Run("loses the field and the header", func(t *testing.T) {
		got := withSecret(t, xt.Answering(http.StatusOK, `{"access_token":"t","debug":{"got":`+quoted+`}}`, "Debug", ourSecret)).Post(xt.Grant()).Accepted()
		st.Equal(t, "answer", got.Body.String()+got.Header().Get("Debug"), `{"access_token":"t"}`)
		st.Contains(t, fmt.Sprint(got.Record.Notes), "was removed")
	})
	t.Run("is withheld if that is the token", func(t *testing.T) {
		st.Contains(t, withSecret(t, xt.Answering(http.StatusOK, `{"access_token":`+quoted+`}`)).Post(xt.Grant()).Failed(oauth.TokenUnreadable).Record.Detail, "quotes")
	})
	t.Run("is withheld if it is a page", func(t *testing.T) {
		withSecret(t, xt.Answering(http.StatusOK, "<td>"+html.EscapeString(ourSecret))).Post(xt.CredentialsGrant + xt.Client()).Failed(oauth.TokenUnreadable)
	})
	t.Run("is withheld if it cannot be searched", func(t *testing.T) {
		for _, upstream := range []exchange.Next{
			xt.Answering(http.StatusOK, "{}", "Content-Encoding", "br"), xt.Answering(http.StatusOK, strings.Repeat(" ", 2<<20)+ourSecret),
		} {
			withSecret(t, upstream).Post(xt.CredentialsGrant + xt.Client()).Failed(oauth.TokenUnreadable)
		}
	})
	t.Run("keeps a client's ID with which the secret begins", func(t *testing.T) {
		answer := `{"access_token":"` + base64.RawURLEncoding.EncodeToString([]byte(`{"azp":"saml-bearer-gateway"}`)) + `"}`
		s := withSecret(t, xt.Answering(http.StatusOK, answer))
		s.Forward.Secret = "saml-bearer-gateway-secret"
		st.Equal(t, "answer", s.Post(xt.Grant()).Accepted().Body.String(), answer)
	})
	t.Run("keeps a word that is also a secret", func(t *testing.T) {
		const answer = `{"access_token":"t","token_type":"bearer"}`
		s := withSecret(t, xt.Answering(http.StatusOK, answer))
		s.Forward.Secret = "bearer"
		st.Equal(t, "answer", s.Post(xt.Grant()).Accepted().Body.String(), answer)
	})
}

// quotingError is a later handler's error with our secret in its text.
type quotingError struct{ error }

func (quotingError) Error() string   { return "refused " + ourSecret }
func (e quotingError) Unwrap() error { return e.error }

func TestAnEchoTellsNothingOfAPartOfTheSecret(t *testing.T) {
	const hexadecimal = "0f3a9c61d27be8450a1fc39d7e62b58413c9f0ad5e7b2846c1d09f3ea57b6284"
	for name, guess := range map[string]string{
		"its start":                  hexadecimal[:15],
		"its start, in hexadecimal":  hex.EncodeToString([]byte(hexadecimal[:15])),
		"its start, in base64":       base64.StdEncoding.EncodeToString([]byte(hexadecimal[:15])),
		"all that is not at its end": hexadecimal[3:61],
	} {
		t.Run(name, func(t *testing.T) {
			s := withSecret(t, xt.Answering(http.StatusBadRequest, errorSaying(guess)))
			s.Forward.Secret = hexadecimal
			st.Equal(t, "answer", s.Post(xt.Grant()).Body.String(), errorSaying(guess))
		})
	}
}

func TestAShortSecretInHTTPBasic(t *testing.T) {
	s := xt.New(t)
	s.UpstreamClient = &exchange.Client{ID: "app", UpstreamSecret: "s3cret"}
	s.Upstream = xt.Answering(http.StatusUnauthorized, "got Basic "+base64.StdEncoding.EncodeToString([]byte("app:s3cret")))
	st.Equal(t, "answer", s.Post(xt.Grant()).Body.String(), fmt.Sprintf(replaced, "invalid_client"))
}

func TestAFailureThatQuotes(t *testing.T) {
	for name, upstream := range map[string]exchange.Next{
		"the proxy's error": func(http.ResponseWriter, *http.Request) error { return errors.New("malformed response " + ourSecret) },
		"a handler's refusal": func(http.ResponseWriter, *http.Request) error {
			return quotingError{proxyError{status: http.StatusBadRequest}}
		},
		"a line of the answer": func(http.ResponseWriter, *http.Request) error { return errors.New(`malformed line: "token=Rt4Wq8"`) },
		"a broken answer":      breakingOff(xt.Answering(http.StatusBadRequest, ourSecret, "Debug", ourSecret)),
	} {
		t.Run(name, func(t *testing.T) {
			s := withSecret(t, upstream)
			s.Inspect = inspectProxyError
			got := s.Post(xt.Grant()).Failed(oauth.UpstreamFailed)
			st.Equal(t, "quoted", strings.Contains(fmt.Sprint(got.Body, got.Header(), got.Record), "Rt4Wq8"), false)
		})
	}
}
