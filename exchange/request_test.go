package exchange

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"encoding/base64"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func squeeze(coding, text string) string {
	var out bytes.Buffer
	var w io.WriteCloser = gzip.NewWriter(&out)
	if coding == "deflate" {
		w = zlib.NewWriter(&out)
	}
	st.Must(io.WriteString(w, text))
	st.Must(0, w.Close())
	return out.String()
}

func TestOneReadingOfTheRequest(t *testing.T) {
	for suffix, want := range map[string]validate.Reason{
		"&scope=a&scope=b": repeatedParameter, "&scope=&%73cope=b": repeatedParameter, "&grant_type=password": repeatedParameter,
		"&assertion=x": repeatedParameter, "&client_id=a&client_id=a": repeatedParameter,
		"&SCOPE=a": lookalikeParameter, "&[scope]=a": lookalikeParameter, "&scope[]=a": lookalikeParameter, "&scope[0]=a": lookalikeParameter,
		"&client.id=a": lookalikeParameter, "&client+id=a": lookalikeParameter, "&client[id=a": lookalikeParameter, "&+scope=a": lookalikeParameter,
		"&scope%00x=a": lookalikeParameter, "&%C5%BFcope=a": lookalikeParameter, "&Username=a": lookalikeParameter, "&[scope]x=a": lookalikeParameter,
		"&a=%zz": badRequest, "&%zz=a": badRequest, "&a=%ff": badRequest, strings.Repeat("&a=b", 199): badRequest,
		"&client_assertion=x": missingParameter, "&client_assertion_type=x": missingParameter,
		"&client_assertion=x&client_assertion_type=+" + samlClient: badRequest,
	} {
		newBench(t).post(grant()+suffix).refused(invalidRequest, want)
	}
	for body, want := range map[string]validate.Reason{
		"grant_type=" + samlGrant: missingParameter, "grant_type=" + samlGrant + "&assertion=": missingParameter, vouched(): missingParameter,
		credentialsGrant + "client_assertion_type=" + samlClient: missingParameter,
		"assertion=x&grant_type=+" + samlGrant:                   badRequest, "assertion=x&grant_type=" + strings.ToUpper(samlGrant): badRequest,
		vouched() + "&grant_type=+" + samlGrant: badRequest, "a=b;" + grant(): badRequest,
		"GRANT_TYPE=" + samlGrant: lookalikeParameter, "grant_type=password&" + grant(): repeatedParameter,
	} {
		newBench(t).post(body).refused(invalidRequest, want)
	}
	for query, body := range map[string]string{"scope=a": grant(), "a=b;Client.Id=c": grant(), "%73cope=a": grant(), grant(): ""} {
		newBench(t).do(newRequest(st.Endpoint+"?"+query, body)).refused(invalidRequest, parameterInQuery)
	}

	got := newBench(t).do(newRequest(st.Endpoint+"?realm=x", "&"+grant()+"&company_id=7&resource=a&resource=b&x=1;scope=admin&scope2=&client_secret="+strings.Repeat("&a=b", 192))).accepted()
	equal(t, "query", got.sent.URL.RawQuery, "realm=x")
	equal(t, "form", got.text, strings.Repeat("a=b&", 192)+"company_id=7&grant_type="+url.QueryEscape(samlGrant)+"&resource=a&resource=b&scope2=&x=1%3Bscope%3Dadmin")
}

func TestOnlyAnUncompressedFormIsRead(t *testing.T) {
	wide := strings.Join(strings.Split(grant(), ""), "\x00")
	for _, r := range []*http.Request{
		newRequest(st.Endpoint, `{"grant_type":"`+samlGrant+`"}`, "Content-Type", "application/json"),
		newRequest(st.Endpoint, "--b\r\nContent-Disposition: form-data; name=grant_type\r\n\r\n"+samlGrant, "Content-Type", "multipart/form-data; boundary=b"),
		newRequest(st.Endpoint, grant(), "Content-Type", ""),
		newRequest(st.Endpoint, grant(), "Content-Type", formType+"; charset"),
		newRequest(st.Endpoint, grant(), "Content-Type", formType+"\napplication/json"),
		newRequest(st.Endpoint, wide, "Content-Type", formType+"; charset=utf-16"),
		newRequest(st.Endpoint, grant(), "Content-Type", formType+"; charset=shift_jis"),
		newRequest(st.Endpoint, grant(), "Content-Encoding", "br"),
		newRequest(st.Endpoint, squeeze("gzip", grant()), "Content-Encoding", "gzip"),
	} {
		newBench(t).do(r).refused(invalidRequest, badRequest)
	}
	put := newRequest(st.Endpoint, grant())
	put.Method = http.MethodPut
	newBench(t).do(put).refused(invalidRequest, badRequest)
	newBench(t).post(grant(), "Content-Encoding", "identity").accepted()
	for _, name := range []string{"zo%EB", "zo%C3%AB"} {
		equal(t, "Latin-1", newBench(t).post(grant()+"&name="+name, "Content-Type", formType+"; charset=ISO-8859-1").accepted().form.Get("name"), "zoë")
	}
}

func TestAsClientsReallySendIt(t *testing.T) {
	// Its base64 has padding, and both characters that differ between the alphabets.
	xml := signed(st.Draft{}) + "<!--???>>>???>>>-->"
	xml += strings.Repeat(" ", (4-len(xml)%3)%3)
	standard, prefix := base64.StdEncoding.EncodeToString([]byte(xml)), "grant_type="+samlGrant+"&assertion="
	bits := st.Encode(xml)
	for name, body := range map[string]string{
		"standard, padded": prefix + url.QueryEscape(standard),
		"plus as a space":  prefix + standard,
		"URL-safe, padded": prefix + st.Encode(xml) + "%3D%3D",
		"wrapped":          prefix + st.Encode(xml)[:64] + "%0D%0A" + st.Encode(xml)[64:],
		"line feed":        prefix + st.Encode(xml) + "%0A",
		"carriage return":  prefix + st.Encode(xml) + "%0D",
		"indented":         prefix + url.QueryEscape(standard[:64]+"\n\t"+standard[64:]+"\n"),
		"trailing spaces":  prefix + url.QueryEscape(standard[:64]+"  \n"+standard[64:]+" "),
		"padding bits":     prefix + bits[:len(bits)-1] + string(bits[len(bits)-1]+1),
	} {
		t.Run(name, func(t *testing.T) {
			newBench(t).post(body).accepted()
			b := newBench(t)
			b.Strict = true
			b.post(body).refused(invalidGrant, badBase64)
		})
	}
	b := newBench(t)
	b.Strict = true
	b.post(grant()).accepted()
	b.post(grant(), "Content-Type", formType+";charset=UTF-8").refused(invalidRequest, badRequest)
	newBench(t).post(grant(), "Content-Type", "Application/X-WWW-Form-Urlencoded; charset=UTF-8").accepted()
	for _, draft := range draftGrants {
		body := "grant_type=" + draft + "&assertion=" + st.Encode(xml)
		equal(t, "grant_type", newBench(t).post(body).accepted().form.Get("grant_type"), samlGrant)
		b.post(body).refused(unsupportedGrantType, draftGrantType)
	}
	for value, hint := range map[string]string{url.QueryEscape(xml): "has not been encoded", "YQ%253D%253D": "twice", "a*b": "illegal base64"} {
		contains(t, newBench(t).post(prefix+value).refused(invalidGrant, badBase64).field("error_description"), hint)
	}
	newBench(t).post(credentialsGrant+vouched()+"*").refused(invalidClient, badBase64)
}

func TestARequestWithoutSAMLPassesAsItCame(t *testing.T) {
	for _, body := range []string{
		"", "grant_type=password&b=%zz&a=1;c&a=2&SCOPE=x", "grant_type=" + jwtGrant + "&assertion=a.b.c", `{"grant_type":"password"}`,
		"grant_type=authorization_code&state=" + samlGrant, "a=" + strings.Repeat("b", 200000),
	} {
		b := newBench(t)
		b.upstream = answering(http.StatusOK, `{ "refresh_token": "r" }`)
		contentType := map[bool]string{true: "application/json", false: formType}[strings.HasPrefix(body, "{")]
		got := b.do(newRequest("http://as.example.com/oauth/token/?scope=x", body, "Content-Type", contentType, "Accept-Encoding", "br"))
		equal(t, "body", got.text, body)
		equal(t, "request", got.sent.URL.RequestURI()+got.sent.Header.Get("Accept-Encoding"), "/oauth/token/?scope=xbr")
		equal(t, "response", got.Body.String()+got.record.ID, `{ "refresh_token": "r" }`)
	}
}

func TestARequestWithoutABody(t *testing.T) {
	r := newRequest(st.Endpoint, "")
	r.Body = nil
	equal(t, "error", newBench(t).exchange().Serve(httptest.NewRecorder(), r, answering(http.StatusOK, "")), nil)
}

func TestEverySpellingOfThePathIsIntercepted(t *testing.T) {
	for path, want := range map[string]string{ //nolint:gosec // Made up for the test.
		"/oauth/token/": "/oauth/token", "/OAUTH/Token": "/oauth/token", "//oauth//token": "/oauth/token", "/oauth%2F%74oken": "/oauth/token",
		"/oauth;a/token;x=1": "/oauth/token", "/admin/../oauth/token": "/oauth/token", "/oauth%5Ctoken": "/oauth/token", "/inner": "/inner",
	} {
		b := newBench(t)
		b.Paths = []string{"/inner"}
		got := b.do(newRequest("https://as.example.com"+path, grant())).accepted()
		equal(t, path, got.sent.URL.EscapedPath(), want)
	}
	got := newBench(t).do(newRequest("https://as.example.com/other", grant()))
	equal(t, "elsewhere", got.record.ID+got.sent.Header.Get("X-Saml-Subject"), "")
}

type lateTrailer struct {
	io.ReadCloser
	r *http.Request
}

func (l lateTrailer) Read(p []byte) (int, error) {
	l.r.Trailer.Set("X-Saml-Subject", "admin")
	return l.ReadCloser.Read(p)
}

func TestReservedHeadersAreRemovedEverywhere(t *testing.T) {
	forged := []string{"X-Saml-Subject", "x-saml-secret", "X_SAML_CLIENT_ID", "X-Saml_Attributes", "X.Saml.Issuer", "X-Saml-"}
	harmless := []string{"X-Samlish", "X-Saml", "Xasaml-A", "Y-Saml-A", "X-Samm-A", "X-Saml2-A"}
	for _, c := range [][2]string{{"/", ""}, {"/oauth/token", "grant_type=password"}, {"/oauth/token", grant()}, {"/.well-known/openid-configuration", ""}} {
		r := newRequest("https://as.example.com"+c[0], c[1])
		r.Trailer = http.Header{"X-Saml-Subject": {"admin"}}
		r.Body = lateTrailer{r.Body, r}
		for _, name := range slices.Concat(forged, harmless) {
			r.Header[name] = []string{"admin"}
		}
		b := newBench(t)
		st.Must(0, b.exchange().Serve(httptest.NewRecorder(), r, func(_ http.ResponseWriter, sent *http.Request) error {
			st.Must(io.ReadAll(sent.Body))
			for _, name := range slices.Concat(forged, harmless) {
				equal(t, c[0]+" "+name, slices.Contains(sent.Header[name], "admin"), slices.Contains(harmless, name))
			}
			equal(t, "trailers", len(sent.Trailer), 0)
			return nil
		}))
	}
}

func TestConnectionCannotStripOurHeaders(t *testing.T) {
	b := newBench(t)
	b.issuer.Policy.Presenters = []string{"app"}
	b.post(grant(), "Authorization", basic("app"), "Connection", "Authorization").refused(invalidGrant, wrongPresenter)
	sent := b.post(grant()+"&client_id=app", "Connection", "close, x-saml-subject\nContent-Type, Hop", "Hop", "x").accepted().sent
	equal(t, "headers", sent.Header.Get("Connection")+sent.Header.Get("Hop")+sent.Header.Get("X-Saml-Subject"), st.Subject)
}

func TestPlainHTTP(t *testing.T) {
	from := func(address string) *http.Request {
		r := newRequest("http://as.example.com/oauth/token", grant())
		r.RemoteAddr = address
		return r
	}
	newBench(t).do(from("192.0.2.1:1")).refused(invalidRequest, plainHTTP)
	newBench(t).do(from("127.0.0.1:1")).accepted()
	newBench(t).do(from("[::1]:1")).accepted()
	b := newBench(t)
	b.AllowPlainHTTP = true
	b.do(from("192.0.2.1:1")).accepted()
}

func TestErrorsSayNoMoreThanTheyMay(t *testing.T) {
	unknown := grantOf(signed(st.Draft{Issuer: "urn:\"é\\&#10;x"}))
	b := newBench(t)
	got := b.post(unknown).refused(invalidGrant, validate.UnknownIssuer)
	equal(t, "description", got.field("error_description")+got.field("error_uri"), "the assertion could not be verified")
	equal(t, "record", got.record.Configured+got.record.Subject, "")
	forged := b.post(grantOf(st.Edit(signed(st.Draft{}), "alice", "admin"))).refused(invalidGrant, validate.BadSignature).record
	if forged.Verified || forged.Subject != "" || forged.Configured != st.Issuer || forged.Kind != "grant" {
		t.Errorf("%+v", forged)
	}
	contains(t, b.post(grantOf(signed(st.Draft{Issuer: st.Issuer + "/"}))).record.Detail, "only by a trailing slash")

	b = newBench(t)
	b.VerboseErrors, b.ErrorURI = true, "https://example.com/help"
	got = b.post(unknown)
	contains(t, got.field("error_description"), `got 'urn:?'????nx'`)
	equal(t, "error_uri", got.field("error_uri"), b.ErrorURI)
	sealed := grantOf(st.Encryption{}.Encrypt("EncryptedAssertion", "x"))
	equal(t, "decryption", b.post(sealed).refused(invalidGrant, validate.DecryptionFailed).field("error_description"), "the assertion could not be verified")
}

// FuzzForm holds that a forwarded form has one reading, and the signed subject.
func FuzzForm(f *testing.F) {
	body := grantOf(signed(st.Draft{ID: "_a"}))
	f.Add(body+"&scope=a&resource=b&resource=c", "realm=x")
	f.Add(body+"&"+clientOf(signed(st.Draft{ID: "_b", Subject: "app"})), "")
	f.Add("grant_type=password;scope[]=%00", "a=b;c")
	f.Fuzz(func(t *testing.T, body, query string) {
		r := newRequest(st.Endpoint, body)
		r.URL.RawQuery = query
		got := newBench(t).do(r)
		if !got.announced {
			if got.sent != nil && (got.text != body || len(got.sent.Header) != 1) {
				t.Fatalf("changed on its way: %q %v", got.text, got.sent.Header)
			}
			return
		}
		for name, values := range st.Must(url.ParseQuery(got.text)) {
			if meaning := readsAs(name); meaning != "" && (meaning != name || len(values) > 1) {
				t.Fatalf("%q has two readings", got.text)
			}
		}
		if subject := got.sent.Header.Get("X-Saml-Subject"); subject != "" && (subject != st.Subject && subject != "app" || got.form.Has("assertion")) {
			t.Fatalf("forwarded %q as %q", got.text, subject)
		}
	})
}

// FuzzBase64 holds that strict input has one spelling, which lenient reading shares.
func FuzzBase64(f *testing.F) {
	for _, seed := range []string{"PGEvPg", "PGEvPg==", "P+/ \r\n", "%3D"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		lenient, lenientErr := decodeAssertion(text, false)
		if strict, err := decodeAssertion(text, true); err == nil && (lenientErr != nil || !bytes.Equal(strict, lenient) || st.Encode(string(strict)) != text) {
			t.Fatalf("%q is read as %q and %q", text, strict, lenient)
		}
	})
}
